// Package edge is all of caprun's HTTP: routes, keys and wire shapes. It reaches state through the actors'
// Runtime, and plain records through the store.
package edge

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"runtime/debug"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"caprun/actors"
	"caprun/edge/socket"
	"caprun/internal/apikey"
	"caprun/internal/buffer"
	"caprun/internal/fault"
	"caprun/internal/netguard"
)

const (
	maxHeaderBytes   = 32 << 10
	maxManifestBytes = 32 << 20
	writeTimeout     = 30 * time.Second
	// Buffers that grew past this are not kept for reuse.
	maxPooledBodyBytes = 256 << 10
)

func init() { fasthttp.SetBodySizePoolLimit(maxPooledBodyBytes, maxPooledBodyBytes) }

// Config is what an Edge is made from.
type Config struct {
	Version    string
	AdminToken string
	// PublicURL is how browsers reach this server. When it is empty, each request's Host stands in.
	PublicURL    string
	MaxBodyBytes int
	// ReadTimeout bounds the time in which a request's headers and body must arrive.
	ReadTimeout time.Duration
	// IdleTimeout bounds the time between the requests of a connection.
	IdleTimeout time.Duration
	// TLS is nil for plain HTTP.
	TLS         *tls.Config
	CORSOrigins []string
	Guard       netguard.Guard
	IO          *socket.IO
}

// Edge serves the API of one Runtime. Its store, clock, log and metrics are the Runtime's.
type Edge struct {
	*actors.Runtime
	actors.Config
	config    Config
	adminHash apikey.Hash
	keyring   keyring
	sinks     sinks
	uploads   sync.Map // *fasthttp.RequestHeader → *upload
	routes    []*route
	unrouted  *route
	reads     stateCounters
	server    *fasthttp.Server
}

// New makes an edge that is not serving yet.
func New(runtime *actors.Runtime, shared actors.Config, config Config) *Edge {
	e := &Edge{Runtime: runtime, Config: shared, config: config, adminHash: apikey.HashOf([]byte(config.AdminToken))}
	e.sinks.open = map[*sink]struct{}{}
	if e.keyring.most = maxCachedKeys; e.Store.Shared() {
		e.keyring.most = maxCachedSharedKeys
	}
	e.Store.Follow(e.hear)
	e.routes = e.routeTable()
	e.unrouted = e.route("* unmatched", open, nil)
	e.reads = newStateCounters(e.Metrics)
	e.server = &fasthttp.Server{
		Handler:                      func(ctx *fasthttp.RequestCtx) { e.serve(ctx, nil) },
		ErrorHandler:                 e.serveUnreadable,
		HeaderReceived:               e.admitBody,
		MaxRequestBodySize:           config.MaxBodyBytes,
		ReadBufferSize:               maxHeaderBytes,
		ReadTimeout:                  config.ReadTimeout,
		WriteTimeout:                 writeTimeout,
		IdleTimeout:                  config.IdleTimeout,
		ReduceMemoryUsage:            true, // an idle connection holds no buffer, so those can be large
		CloseOnShutdown:              true,
		NoDefaultServerHeader:        true,
		NoDefaultContentType:         true,
		DisablePreParseMultipartForm: true,
		SecureErrorLogMessage:        true,
		LazyRequestTime:              true,
		Logger:                       slog.NewLogLogger(e.Log.Handler(), slog.LevelDebug),
	}
	return e
}

// Serve answers connections until the listener is closed.
func (e *Edge) Serve(tcp *net.TCPListener) error {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	if e.Store.Shared() {
		go e.endStreamsWhenAdrift(ctx)
	}
	return e.server.Serve(listener{socket.Listener{TCPListener: tcp, IO: e.config.IO, Log: e.Log}, e.config.TLS})
}

// Shutdown waits for the requests under way for as long as ctx allows, and ends the streams.
func (e *Edge) Shutdown(ctx context.Context) error {
	defer e.sinks.closeAll(ctx)
	return e.server.ShutdownWithContext(ctx)
}

var exchanges = sync.Pool{New: func() any { return new(exchange) }}

// serve answers one request. If it could not be read whole, unreadable says why.
func (e *Edge) serve(ctx *fasthttp.RequestCtx, unreadable *fault.Error) {
	x := exchanges.Get().(*exchange)
	defer exchanges.Put(x)
	x.begin(e, ctx, unreadable)
	if err := e.dispatch(x); err != nil {
		x.writeError(err)
	}
	x.end()
}

func (e *Edge) dispatch(x *exchange) (err error) {
	defer e.contain(&err)
	if !x.claimUpload() {
		x.unreadable = buffer.ErrNoRoom
	}
	if x.allowOrigin() {
		return nil
	}
	if err := e.match(x); err != nil {
		if x.unreadable != nil {
			return x.unreadable
		}
		return err
	}
	if err := e.authorize(x); err != nil {
		return err
	}
	if x.unreadable != nil && !x.route.limited {
		return x.unreadable
	}
	if x.route.bulky {
		if err := x.reserveAnswer(); err != nil {
			return err
		}
	}
	return x.route.handle(x)
}

// contain is deferred, and turns a panic into an error.
func (e *Edge) contain(err *error) {
	if panicked := recover(); panicked != nil {
		e.Metrics.Panics.Inc()
		*err = fmt.Errorf("panic: %v\n%s", panicked, debug.Stack())
	}
}

func (e *Edge) isManifestUpload(header *fasthttp.RequestHeader) bool {
	return string(requestPath(header)) == applyPath && apikey.HashOf(bearerToken(header)) == e.adminHash
}

// maxBodyBytes gives a manifest more room, but only from the operator.
func (e *Edge) maxBodyBytes(header *fasthttp.RequestHeader) int {
	if e.isManifestUpload(header) {
		return max(maxManifestBytes, e.config.MaxBodyBytes)
	}
	return e.config.MaxBodyBytes
}

func (e *Edge) serveUnreadable(ctx *fasthttp.RequestCtx, err error) {
	failure := fault.New(fault.InvalidParams, "the request is not valid HTTP")
	_, longHeaders := errors.AsType[*fasthttp.ErrSmallBuffer](err)
	network, _ := errors.AsType[net.Error](err)
	switch {
	case errors.Is(err, fasthttp.ErrBodyTooLarge):
		failure = bodyTooLarge(e.maxBodyBytes(&ctx.Request.Header))
	case longHeaders:
		failure = fault.New(fault.PayloadTooLarge, "the request's URL and headers are over the limit of %d bytes", maxHeaderBytes)
	case network != nil && network.Timeout():
		// The client has stopped sending, and is not waiting for an answer.
		x := exchange{edge: e, ctx: ctx, unreadable: failure}
		x.claimUpload()
		x.requestLease.Release()
		_ = ctx.Conn().Close()
		return
	}
	e.serve(ctx, failure)
	ctx.Conn().(*connection).lingers.Store(true)
}

func bodyTooLarge(limitBytes int) *fault.Error {
	return fault.New(fault.PayloadTooLarge, "the request body is over the limit of %d bytes", limitBytes)
}
