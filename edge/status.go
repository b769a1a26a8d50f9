package edge

import (
	"sync"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/valyala/fasthttp"
	"github.com/valyala/fasthttp/fasthttpadaptor"

	"caprun/edge/apidoc"
	"caprun/edge/exchange"
	"caprun/edge/openapi"
	"caprun/internal/fault"
	"caprun/internal/metrics"
	"caprun/internal/rawjson"
	"caprun/storage"
)

var okBody = rawjson.Value(`{"status":"ok"}`)

// probes answer a load balancer's checks.
type probes struct {
	store    *storage.Store
	draining func() bool
}

func (p probes) healthy(x *exchange.Exchange) error {
	x.WriteRaw(fasthttp.StatusOK, okBody)
	return nil
}

func (p probes) ready(x *exchange.Exchange) error {
	if p.draining() {
		return fault.New(fault.Overloaded, "caprun is shutting down")
	}
	if err := p.store.CheckFresh(); err != nil {
		return err
	}
	return p.healthy(x)
}

func serveMetrics(m *metrics.Metrics) func(*exchange.Exchange) error {
	export := fasthttpadaptor.NewFastHTTPHandler(promhttp.HandlerFor(m.Registry, promhttp.HandlerOpts{}))
	return func(x *exchange.Exchange) error {
		export(x.HTTP)
		return nil
	}
}

// serveOpenAPI builds the description on first use, so that starting does not pay for it.
func (s *Server) serveOpenAPI() func(*exchange.Exchange) error {
	text := sync.OnceValue(func() rawjson.Value {
		return rawjson.MustMarshal(describe(s.config, s.router.routes))
	})
	return func(x *exchange.Exchange) error {
		x.WriteRaw(fasthttp.StatusOK, text())
		return nil
	}
}

func describe(config Config, routes []*route) *openapi.Document {
	described := make([]apidoc.Route, len(routes))
	for i, r := range routes {
		described[i] = apidoc.Route{
			Method: r.Method, Pattern: r.Pattern, Rule: r.rule, Streams: r.streams, RateLimited: r.limited,
		}
	}
	return apidoc.Describe(config.Version, config.PublicURL, described)
}
