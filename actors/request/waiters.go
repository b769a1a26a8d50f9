package request

import (
	"slices"
	"time"

	"caprun/actors/host"
	"caprun/internal/buffer"
)

// Waiters are the requests that wait for one fetch, action or stream.
type Waiters []*InFlight

// Add makes the request one of them, and calls expired if it is still that at its deadline.
func (w *Waiters) Add(actor *host.Actor, req *InFlight, expired func(*InFlight)) {
	*w = append(*w, req)
	w.watch(actor, req, expired)
}

// WatchAll does the same for those that were appended without a timer.
func (w *Waiters) WatchAll(actor *host.Actor, expired func(*InFlight)) {
	for _, req := range *w {
		w.watch(actor, req, expired)
	}
}

func (w *Waiters) watch(actor *host.Actor, req *InFlight, expired func(*InFlight)) {
	if req.deadline != nil {
		return
	}
	req.deadline = actor.After(req.Deadline().Sub(actor.Now()), func() {
		*w = slices.DeleteFunc(*w, func(other *InFlight) bool { return other == req })
		expired(req)
	})
}

// StopTimers is for when their answer has come, and only waits to be stored.
func (w *Waiters) StopTimers() {
	for _, req := range *w {
		req.deadline.Stop()
	}
}

// Release removes those whose deadline is before the time, and passes each to answer.
func (w *Waiters) Release(before time.Time, answer func(*InFlight)) {
	all := *w
	*w = nil
	for _, req := range all {
		if req.Deadline().Before(before) {
			req.deadline.Stop()
			answer(req)
		} else {
			*w = append(*w, req)
		}
	}
}

// ReleaseAll removes them all, and passes each to answer.
func (w *Waiters) ReleaseAll(answer func(*InFlight)) {
	all := *w
	*w = nil
	for _, req := range all {
		req.deadline.Stop()
		answer(req)
	}
}

// Adopt gives an answer's lease to the first of them, whose connection will hold the answer.
func (w *Waiters) Adopt(lease *buffer.Lease) {
	if all := *w; len(all) > 0 && all[0].Subscription == nil {
		lease, all[0].Lease = all[0].Lease, lease
	}
	lease.Release()
}
