// Package outbound is caprun as a client: of capability runtimes, token servers and webhook endpoints.
package outbound

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"net/http"
	"sync"

	"caprun/edge/socket"
	"caprun/internal/buffer"
	"caprun/internal/manifest"
	"caprun/internal/netguard"
)

const userAgent = "caprun"

// Client implements actors.Outside. It follows no redirect, uses no proxy, and leaves retries to its caller.
type Client struct {
	io     *socket.IO
	tls    *tls.Config
	budget *buffer.Budget
	log    *slog.Logger
	// web serves the calls that are too rare to need tuning.
	web *http.Client
	// tenants is for URLs that the operator did not choose.
	tenants *http.Client

	endpoints sync.Map // app id → *endpoint
	// basicAuth says, by token URL and client id, whether the client's secret goes in a header.
	basicAuth sync.Map

	mu      sync.RWMutex
	origins map[originKey]origin

	ctx    context.Context
	cancel context.CancelFunc
}

// New makes a client that trusts the given authorities, or the system's if there are none.
func New(io *socket.IO, authorities *x509.CertPool, guard netguard.Guard, budget *buffer.Budget, log *slog.Logger) *Client {
	config := &tls.Config{
		RootCAs: authorities, MinVersion: tls.VersionTLS12, ClientSessionCache: tls.NewLRUClientSessionCache(256),
	}
	c := &Client{io: io, tls: config, budget: budget, log: log, origins: map[originKey]origin{}, web: &http.Client{
		// A kept connection may have been closed, and a single-use token cannot be sent twice to find out.
		Transport:     escapingTransport{&http.Transport{TLSClientConfig: config.Clone(), DisableKeepAlives: true}},
		CheckRedirect: followNoRedirect,
	}}
	c.tenants = guardedClient(config.Clone(), guard)
	c.ctx, c.cancel = context.WithCancel(context.Background())
	return c
}

func followNoRedirect(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }

// Close cuts off every call under way.
func (c *Client) Close() {
	c.cancel()
	c.tenants.CloseIdleConnections()
}

func (c *Client) endpoint(service *manifest.Service) *endpoint {
	if known, ok := c.endpoints.Load(service.ID); ok && known.(*endpoint).service == service {
		return known.(*endpoint)
	}
	made := c.newEndpoint(service)
	c.endpoints.Store(service.ID, made)
	return made
}
