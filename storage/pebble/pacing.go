package pebble

import (
	"runtime"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	backgroundTurn  = 500 * time.Microsecond
	backgroundPause = time.Millisecond
)

// pacedFS has flushes and compactions take short turns when there is one processor. Go would give them ten
// milliseconds at a time, and a paid run would wait that long at each of its steps.
type pacedFS struct{ vfs.FS }

func (p pacedFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := p.FS.Create(name, category)
	if err != nil || runtime.GOMAXPROCS(0) > 1 || !strings.HasSuffix(name, ".sst") {
		return file, err
	}
	return &pacedFile{File: file, resumed: time.Now()}, nil
}

func (p pacedFS) Unwrap() vfs.FS { return p.FS }

type pacedFile struct {
	vfs.File
	resumed time.Time
}

func (f *pacedFile) Write(data []byte) (int, error) {
	if time.Since(f.resumed) > backgroundTurn {
		time.Sleep(backgroundPause)
		f.resumed = time.Now()
	}
	return f.File.Write(data)
}
