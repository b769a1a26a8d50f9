package edge

import (
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/valyala/fasthttp"
	"github.com/valyala/fasthttp/fasthttpadaptor"

	"caprun/internal/fault"
	"caprun/internal/rawjson"
)

var okBody = rawjson.Value(`{"status":"ok"}`)

func (e *Edge) healthz(x *exchange) error {
	x.writeRaw(fasthttp.StatusOK, okBody)
	return nil
}

func (e *Edge) readyz(x *exchange) error {
	if e.Draining() {
		return fault.New(fault.Overloaded, "caprun is shutting down")
	}
	if err := e.Store.Current(); err != nil {
		return err
	}
	return e.healthz(x)
}

func (e *Edge) exportMetrics() func(*exchange) error {
	export := fasthttpadaptor.NewFastHTTPHandler(promhttp.HandlerFor(e.Metrics.Registry, promhttp.HandlerOpts{}))
	return func(x *exchange) error {
		export(x.ctx)
		return nil
	}
}
