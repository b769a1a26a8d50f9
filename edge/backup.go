package edge

import (
	"errors"
	"io"
	"net"
	"net/http/httputil"
	"time"

	"github.com/valyala/fasthttp"
)

// BackupPath serves an archive of the data directory.
const BackupPath = "/v1/admin/backup"

// backUp writes to the connection itself, since fasthttp would send chunks to an HTTP/1.0 client too.
func (e *Edge) backUp(x *exchange) error {
	checkpoint, err := e.Store.Checkpoint()
	if err != nil {
		return err
	}
	ctx := x.ctx
	ctx.SetContentType("application/zstd")
	ctx.SetConnectionClose()
	ctx.HijackSetNoResponse(true)
	ctx.Hijack(func(net.Conn) {})
	if err := errors.Join(sendBackup(ctx, checkpoint.WriteBackup), checkpoint.Close()); err != nil {
		e.Log.Warn("a backup was cut short", "error", err)
	}
	return nil
}

func sendBackup(ctx *fasthttp.RequestCtx, writeBackup func(io.Writer) error) error {
	out, chunked := patientWriter{ctx.Conn()}, ctx.Request.Header.IsHTTP11()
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

// patientWriter lets an answer take any time, as long as it keeps moving.
type patientWriter struct{ conn net.Conn }

func (w patientWriter) Write(data []byte) (int, error) {
	_ = w.conn.SetWriteDeadline(time.Now().Add(writeTimeout)) // on a closed connection, the write fails too
	return w.conn.Write(data)
}
