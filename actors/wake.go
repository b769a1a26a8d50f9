package actors

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"caprun/actors/host"
	"caprun/internal/fault"
)

const (
	// sharedWakers is how many actors load at once from a shared store, whose reads are mostly waiting.
	sharedWakers = 4
	// takeoverPause lets the shards of one change arrive, so that one look at the store serves them all.
	takeoverPause = 100 * time.Millisecond
	// outboxCheck bounds the delay of a delivery whose sender was never told, because the node that stored it died.
	outboxCheck = 5 * time.Second
)

// trigger wakes its waiter once, however often it was pulled meanwhile.
type trigger chan struct{}

func newTrigger() trigger { return make(trigger, 1) }

func (t trigger) pull() {
	select {
	case t <- struct{}{}:
	default:
	}
}

// wait reports false if ctx has ended first.
func (t trigger) wait(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-t:
		return true
	}
}

// startWaking has the actors with work woken whenever shards arrive. Each kind of work has its own goroutine, so
// that an open run does not wait behind a million polls.
func (r *Runtime) startWaking(ctx context.Context) {
	for _, list := range []func() ([]string, error){r.store.UsersWithOpenActions, r.store.EndpointsWithDeliveries, r.store.OwnersOfPolls} {
		arrived := newTrigger()
		r.wakers = append(r.wakers, arrived)
		r.chores.Go(func() {
			for arrived.wait(ctx) {
				if r.forwarder != nil {
					time.Sleep(takeoverPause)
				}
				if r.wake(ctx, list) != nil {
					time.Sleep(takeoverPause)
					arrived.pull()
				}
			}
		})
	}
	if r.forwarder != nil {
		r.every(ctx, outboxCheck, r.remindSenders)
	}
}

func (r *Runtime) lookForWork() {
	for _, waker := range r.wakers {
		waker.pull()
	}
}

// wake loads few actors at a time, so that it takes little from requests.
func (r *Runtime) wake(ctx context.Context, list func() ([]string, error)) error {
	ids, err := list()
	var waking errgroup.Group
	waking.SetLimit(1)
	if r.store.Shared() {
		waking.SetLimit(sharedWakers)
	}
	for _, id := range ids {
		if ctx.Err() != nil || !r.HasShard(host.ShardOf(id)) {
			continue
		}
		waking.Go(func() error {
			for ctx.Err() == nil && r.HasShard(host.ShardOf(id)) {
				if _, err := host.Ask[host.Done](r.directory, id, host.WakeUp{}); !fault.Is(err, fault.Overloaded) {
					break
				}
				time.Sleep(10 * time.Millisecond)
			}
			return nil
		})
	}
	_ = waking.Wait() // none fails
	return err
}

func (r *Runtime) remindSenders() {
	endpoints, _ := r.store.EndpointsWithDeliveries() // the next check tries again
	for _, endpoint := range endpoints {
		if r.HasShard(host.ShardOf(endpoint)) {
			r.Webhooks.Wake(endpoint, time.Unix(0, 0))
		}
	}
}
