package socket

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEachProbeArrivesOnce(t *testing.T) {
	for _, mode := range []Mode{Auto, Poll} {
		io, err := Open(mode)
		require.NoError(t, err)
		probe, err := io.NewProbe()
		require.NoError(t, err)
		arrivals := make(chan struct{})
		go func() {
			defer close(arrivals)
			probe.Receive(func() { arrivals <- struct{}{} })
		}()
		for range 100 {
			probe.Send()
			<-arrivals
		}
		require.NoError(t, probe.Close())
		_, more := <-arrivals
		require.False(t, more)
		io.Close(t.Context())
	}
}
