// Package provider is the capability runtime that benchmarks call. It is as cheap as it can be while still
// repeating who asked for what, which is how the harness knows that an answer is the right one.
package provider

import (
	"context"
	"io"
	"log/slog"
	"net"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/valyala/fasthttp"

	"caprun/internal/rawjson"
)

const (
	// StatsPath gives Stats.
	StatsPath = "/stats"
	// FixedPath gives 200 fixed bytes. It shows what fasthttp costs with no work at all.
	FixedPath = "/fixed"
)

var fixedAnswer = []byte(`{"status":"ok","data":"` + strings.Repeat("x", 175) + `"}`)

// Stats count what the provider has done.
type Stats struct {
	Actions int64 `json:"actions"`
	Calls   int64 `json:"calls"`
}

type provider struct {
	actions, calls atomic.Int64
	streams        streams
}

// Serve answers until ctx ends. It logs its URL as the server does.
func Serve(ctx context.Context, address string, log io.Writer) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	slog.New(slog.NewJSONHandler(log, nil)).Info("listening", "url", "http://"+listener.Addr().String())
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	p := &provider{streams: streams{open: map[chan []byte]<-chan struct{}{}}}
	server := fasthttp.Server{Handler: p.handle, NoDefaultServerHeader: true}
	return server.Serve(listener)
}

func (p *provider) handle(ctx *fasthttp.RequestCtx) {
	ctx.SetContentType("application/json")
	switch path := string(ctx.URI().PathOriginal()); path {
	case "/capabilities/weather/execute", "/capabilities/rates/execute":
		echo(ctx, "params", `{"status":"ok","data":{`, `,"temperature":21.5,"humidity":0.64,"wind":"north-west","sky":"partly cloudy"},"ttl":900}`)
	case "/capabilities/transactions/execute":
		echo(ctx, "params", `{"status":"ok","items":[{`, `,"amount":-42.50}],"cursor":{"next":"c2","hasMore":true},"totalCount":1847}`)
	case "/capabilities/task/execute":
		p.actions.Add(1)
		echo(ctx, "input", `{"status":"ok","result":{`, `},"message":"The task was added."}`)
	case "/capabilities/ticker/stream":
		p.streams.serve(ctx)
	case "/draw":
		p.calls.Add(1)
		echo(ctx, "", `{"status":"ok",`, `,"url":"https://pictures.example/0123456789abcdef.png","width":1024,"height":1024}`)
	case PublishPath:
		p.streams.publish(ctx.PostBody())
	case FixedPath:
		ctx.Response.SetBodyRaw(fixedAnswer)
	case StatsPath:
		ctx.SetBody(rawjson.MustMarshal(Stats{Actions: p.actions.Load(), Calls: p.calls.Load()}))
	default:
		ctx.Error("no route "+strconv.Quote(path), fasthttp.StatusNotFound)
	}
}

// echo repeats one field of the body, or with none the whole of it.
func echo(ctx *fasthttp.RequestCtx, field, before, after string) {
	body, problem := rawjson.Parse(ctx.PostBody(), rawjson.Lenient)
	if problem != nil || body.Kind() != '{' {
		ctx.Error("the body is not a JSON object", fasthttp.StatusBadRequest)
		return
	}
	if field != "" {
		body = rawjson.Member(body, field)
	}
	var answer [512]byte
	out := AppendEcho(append(answer[:0], before...), ctx.Request.Header.Peek("X-Aiffinity-User-Id"), body)
	ctx.SetBody(append(out, after...))
}

// AppendEcho appends the part of an answer that ties it to its request.
func AppendEcho(dst, userID, arguments []byte) []byte {
	dst = append(append(dst, `"user":"`...), userID...)
	return append(append(dst, `","asked":`...), arguments...)
}
