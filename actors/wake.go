package actors

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"caprun/internal/fault"
)

const (
	// sharedWakers is how many actors load at once from a shared store, whose reads are mostly waiting.
	sharedWakers = 4
	// takeoverPause lets the shards of one change arrive, so that one look at the store serves them all.
	takeoverPause = 100 * time.Millisecond
	// outboxCheck bounds the delay of a delivery whose courier was never told, because the node that stored it died.
	outboxCheck = 5 * time.Second
)

// alarm rings once for any number of calls before it is heard.
type alarm chan struct{}

func newAlarm() alarm { return make(alarm, 1) }

func (a alarm) ring() {
	select {
	case a <- struct{}{}:
	default:
	}
}

// startWaking has the actors with work woken whenever shards arrive. Each kind of work has its own goroutine, so
// that an open run does not wait behind a million polls.
func (r *Runtime) startWaking(ctx context.Context) {
	for _, list := range []func() ([]string, error){r.Store.UsersWithOpenActions, r.Store.EndpointsWithDeliveries, r.Store.OwnersOfPolls} {
		arrived := newAlarm()
		r.wakers = append(r.wakers, arrived)
		r.chores.Go(func() {
			for {
				select {
				case <-ctx.Done():
					return
				case <-arrived:
				}
				if r.peers != nil {
					time.Sleep(takeoverPause)
				}
				if r.wake(ctx, list) != nil {
					time.Sleep(takeoverPause)
					arrived.ring()
				}
			}
		})
	}
	if r.peers != nil {
		r.every(ctx, outboxCheck, r.remindCouriers)
	}
}

func (r *Runtime) lookForWork() {
	for _, waker := range r.wakers {
		waker.ring()
	}
}

// wake loads few actors at a time, so that it takes little from requests.
func (r *Runtime) wake(ctx context.Context, list func() ([]string, error)) error {
	identities, err := list()
	var waking errgroup.Group
	if waking.SetLimit(1); r.Store.Shared() {
		waking.SetLimit(sharedWakers)
	}
	for _, identity := range identities {
		if ctx.Err() != nil || !r.HasShard(shardOf(identity)) {
			continue
		}
		waking.Go(func() error {
			for ctx.Err() == nil && r.HasShard(shardOf(identity)) {
				if _, err := ask[done](r.directory, identity, wakeUp{}); !fault.Is(err, fault.Overloaded) {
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

func (r *Runtime) remindCouriers() {
	endpoints, _ := r.Store.EndpointsWithDeliveries() // the next check tries again
	for _, endpoint := range endpoints {
		if r.HasShard(shardOf(endpoint)) {
			r.directory.tell(endpoint, deliveryDue{At: time.Unix(0, 0)})
		}
	}
}
