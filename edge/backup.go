package edge

import (
	"bufio"
	"errors"
	"io"
	"net"
	"time"
)

// BackupPath serves an archive of the data directory.
const BackupPath = "/v1/admin/backup"

func (e *Edge) backUp(x *exchange) error {
	checkpoint, err := e.Store.Checkpoint()
	if err != nil {
		return err
	}
	conn := x.ctx.Conn()
	x.ctx.SetContentType("application/zstd")
	x.ctx.SetConnectionClose()
	x.ctx.SetBodyStreamWriter(func(out *bufio.Writer) {
		if err := errors.Join(checkpoint.WriteBackup(patientWriter{out, conn}), checkpoint.Close()); err != nil {
			e.Log.Warn("a backup was cut short", "error", err)
		}
	})
	return nil
}

// patientWriter lets an answer take any time, as long as it keeps moving.
type patientWriter struct {
	out  io.Writer
	conn net.Conn
}

func (w patientWriter) Write(data []byte) (int, error) {
	_ = w.conn.SetWriteDeadline(time.Now().Add(writeTimeout)) // on a closed connection, the write fails too
	return w.out.Write(data)
}
