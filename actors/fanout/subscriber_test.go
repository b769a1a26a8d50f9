package fanout

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// slowSink takes nothing at once, and so keeps all of each Send.
type slowSink struct {
	written  bytes.Buffer
	mostKept int
	closed   chan struct{}
}

func (s *slowSink) Send(batch []byte) bool {
	s.written.Write(batch)
	s.mostKept = max(s.mostKept, len(batch))
	return false
}

func (*slowSink) Drain(time.Duration) error { return nil }
func (*slowSink) Gone() bool                { return false }
func (s *slowSink) Close(Reason)            { close(s.closed) }

func TestASlowSubscriberKeepsOnlyAPieceOfALargeEvent(t *testing.T) {
	hub, subscriber, sink := New("", 0, 64<<20, nil), NewSubscriber(nil), &slowSink{closed: make(chan struct{})}
	hub.Join(subscriber, "", 0)
	subscriber.Assign(sink)
	subscriber.Attach()
	large := strings.Repeat("x", 1<<20)
	want := []string{"a", large, "b", large + "y", large + "z", "c"}
	for i, data := range want {
		hub.Publish([]byte("data"), []byte(data))
		if i == 2 { // the rest is still owed when the hub closes
			hub.Flush()
		}
	}
	hub.Close(Moved)
	<-sink.closed
	var got []string
	for line := range strings.Lines(sink.written.String()) {
		if data, isData := strings.CutPrefix(line, "data: "); isData {
			got = append(got, strings.TrimSpace(data))
		}
	}
	require.True(t, len(got) == len(want)+1 && slices.Equal(want, got[:len(want)]), "the events and the close event come whole, in order")
	require.LessOrEqual(t, sink.mostKept, 2*maxBatchBytes)
}
