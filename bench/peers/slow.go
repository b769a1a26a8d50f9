package main

import (
	"net"
	"strings"
	"time"

	"github.com/valyala/fasthttp"
)

// startSlowProvider stands before the lab's provider, and holds each request back.
func (l *lab) startSlowProvider() (url string, err error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	provider := &fasthttp.HostClient{Addr: strings.TrimPrefix(l.caprun.fixture.ProviderURL, "http://"), MaxConns: floodConnections}
	server := &fasthttp.Server{Handler: func(ctx *fasthttp.RequestCtx) {
		time.Sleep(providerDelay)
		if err := provider.Do(&ctx.Request, &ctx.Response); err != nil {
			ctx.Error(err.Error(), fasthttp.StatusBadGateway)
		}
	}}
	go func() { _ = server.Serve(listener) }() // a failure shows as failed runs
	l.undo = append(l.undo, listener.Close)
	return "http://" + listener.Addr().String(), nil
}
