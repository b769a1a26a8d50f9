package host

import (
	"context"
	"time"

	"caprun/internal/fault"
)

// ErrStopped answers those who still wait when the actors stop.
var ErrStopped = fault.New(fault.Overloaded, "caprun is shutting down").WithRetryAfter(time.Second)

// Drain begins a shutdown, and tells every actor.
func (d *Directory) Drain() {
	d.draining.Store(true)
	d.Broadcast(Drain{})
}

// Draining reports whether a shutdown has begun.
func (d *Directory) Draining() bool { return d.draining.Load() }

// BeginCritical makes Stop wait until EndCritical. It is for work whose outcome would be lost if it were cut off.
func (d *Directory) BeginCritical() { d.unfinished.Add(1) }

// EndCritical follows each BeginCritical.
func (d *Directory) EndCritical() { d.unfinished.Add(-1) }

// Critical is how much of that work is under way.
func (d *Directory) Critical() int64 { return d.unfinished.Load() }

// Stop waits for critical work, for as long as ctx allows, and then stops the actors.
func (d *Directory) Stop(ctx context.Context) {
	for d.Critical() > 0 && ctx.Err() == nil {
		time.Sleep(2 * time.Millisecond)
	}
	close(d.stopped)
	d.retire(func(*Actor) bool { return true })
	d.system.Shutdown()
}

// Stopped is closed when the actors stop.
func (d *Directory) Stopped() <-chan struct{} { return d.stopped }
