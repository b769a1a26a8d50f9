package api

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http/httputil"
	"time"

	"github.com/valyala/fasthttp"

	"caprun/edge/exchange"
	"caprun/storage"
)

// Backups serves an archive of the store.
type Backups struct {
	Store *storage.Store
	Log   *slog.Logger
	// WriteTimeout bounds each write, and not the whole download.
	WriteTimeout time.Duration
}

// Download sends the archive. It writes to the connection itself, since
// fasthttp would send chunks to an HTTP/1.0 client too.
func (h *Backups) Download(x *exchange.Exchange) error {
	checkpoint, err := h.Store.Checkpoint()
	if err != nil {
		return err
	}
	ctx := x.HTTP
	ctx.SetContentType("application/zstd")
	ctx.SetConnectionClose()
	ctx.HijackSetNoResponse(true)
	ctx.Hijack(func(net.Conn) {})
	if err := errors.Join(h.send(ctx, checkpoint.WriteBackup), checkpoint.Close()); err != nil {
		h.Log.Warn("a backup was cut short", "error", err)
	}
	return nil
}

func (h *Backups) send(ctx *fasthttp.RequestCtx, writeBackup func(io.Writer) error) error {
	out, chunked := deadlineWriter{ctx.Conn(), h.WriteTimeout}, ctx.Request.Header.IsHTTP11()
	if chunked {
		ctx.Response.Header.SetContentLength(-1)
	}
	if _, err := ctx.Response.Header.WriteTo(out); err != nil || ctx.IsHead() {
		return err
	}
	if !chunked {
		return writeBackup(out)
	}
	if err := writeBackup(httputil.NewChunkedWriter(out)); err != nil {
		return err // with no last chunk, the client knows that it is incomplete
	}
	_, err := io.WriteString(out, "0\r\n\r\n")
	return err
}

// deadlineWriter lets an answer take any time, as long as it keeps moving.
type deadlineWriter struct {
	conn    net.Conn
	timeout time.Duration
}

func (w deadlineWriter) Write(data []byte) (int, error) {
	_ = w.conn.SetWriteDeadline(time.Now().Add(w.timeout)) // on a closed connection, the write fails too
	return w.conn.Write(data)
}
