package provider

import (
	"bufio"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"caprun/internal/sse"
)

// PublishPath sends its body as an event on every open stream.
const PublishPath = "/publish"

type streams struct {
	mu   sync.Mutex
	open map[chan []byte]<-chan struct{}
}

func (s *streams) publish(data []byte) {
	frame := sse.Append(nil, "", "data", data)
	s.mu.Lock()
	defer s.mu.Unlock()
	for events, ended := range s.open {
		select {
		case events <- frame:
		case <-ended:
			delete(s.open, events)
		}
	}
}

func (s *streams) serve(ctx *fasthttp.RequestCtx) {
	events, ended := make(chan []byte, 1024), make(chan struct{})
	s.mu.Lock()
	s.open[events] = ended
	s.mu.Unlock()
	ctx.SetContentType("text/event-stream")
	ctx.Response.ImmediateHeaderFlush = true
	ctx.SetBodyStreamWriter(func(w *bufio.Writer) {
		defer close(ended)
		heartbeat := time.NewTicker(10 * time.Second)
		defer heartbeat.Stop()
		for len(events) > 0 || w.Flush() == nil {
			select { // a failed write shows at the next flush
			case frame := <-events:
				_, _ = w.Write(frame)
			case <-heartbeat.C:
				_, _ = w.WriteString("event: heartbeat\n\n")
			}
		}
	})
}
