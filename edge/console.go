package edge

import (
	"github.com/valyala/fasthttp"

	"caprun/edge/console"
	"caprun/storage"
)

func (e *Edge) getConsole(x *exchange) error { return x.writeConsoleFile(console.Page) }

func (e *Edge) getConsoleFile(x *exchange) error { return x.writeConsoleFile(x.path("{file}")) }

func (x *exchange) writeConsoleFile(name string) error {
	file, found := console.Find(name)
	if !found {
		return storage.NotFound("console file", name)
	}
	x.setHeader(fasthttp.HeaderContentSecurityPolicy, console.Policy)
	x.setHeader(fasthttp.HeaderXContentTypeOptions, "nosniff")
	x.setHeader(fasthttp.HeaderReferrerPolicy, "no-referrer")
	x.setHeader(fasthttp.HeaderCacheControl, "no-cache") // so that an upgrade never mixes old modules with new
	x.setHeader(fasthttp.HeaderETag, file.ETag)
	if string(x.header(fasthttp.HeaderIfNoneMatch)) == file.ETag {
		x.ctx.SetStatusCode(fasthttp.StatusNotModified)
		return nil
	}
	x.ctx.SetContentType(file.ContentType)
	x.ctx.Response.SetBodyRaw(x.encodingFor(len(file.Body)).Encode(file.Body))
	return nil
}
