package actors

import (
	"time"

	"caprun/internal/fault"
	"caprun/storage"
)

// lookAgain is how often an actor that has moved looks for the outcome of what its earlier copy has under way.
const lookAgain = 200 * time.Millisecond

// resume goes on from the record, after a restart or a move.
func (a *action) resume() {
	u, record := a.user, a.record
	switch now := u.Clock.Now(); {
	case u.tenure.over.Load(): // it is the next copy's to judge
	case record.State == storage.AwaitingConfirmation:
		a.awaitConfirmation()
	case !record.Stage().Attempting():
		a.sleep(record.Action.RetryAt)
	case u.peers.mayStillWrite(record.Action.Node) && now.Before(a.outcomeDue(now)):
		a.timer = u.after(lookAgain, a.reload)
	default:
		cutOff := fault.New(fault.UpstreamUnavailable, "caprun stopped during this attempt, so the provider may or may not have acted")
		if a.note(Outcome{Failure: cutOff, Unanswered: true}, now, now); a.findTarget() {
			a.attempted()
		}
	}
}

// outcomeDue is when another node's attempt, with any token refresh before it, must be over.
func (a *action) outcomeDue(now time.Time) time.Time {
	if a.givesUpAt.IsZero() {
		a.givesUpAt = now.Add(longestRefresh)
		if service := a.user.Manifest().Service(a.record.App); service != nil {
			a.givesUpAt = a.givesUpAt.Add(service.Limits.Timeout)
		}
	}
	return a.givesUpAt
}

// reload takes up what another copy of the actor has stored of the action, and has told the feed.
func (a *action) reload() {
	var (
		stored *storage.Execution
		feed   storage.FeedPage
	)
	u, id, feedHead := a.user, a.record.ID, a.user.feedHead
	u.async(func() (err error) {
		if stored, err = u.Store.Execution(id); err == nil {
			feed, err = u.Store.Feed(u.identity, feedHead, archivePage)
		}
		return err
	}, func(err error) {
		if err == nil && stored != nil {
			for i := range feed.Events {
				u.publish(&feed.Events[i])
			}
			a.made = stored.Attempts
			a.adopt(stored)
		}
		switch {
		case !a.record.State.Open():
		case u.Draining() || err == nil && stored == nil:
			a.waiters.releaseAll(a.report)
		case err != nil:
			a.timer = u.after(rewritePause, a.reload)
		default:
			a.resume()
		}
	})
}

// resign leaves everything to the actor's next copy, but for the attempts under way.
func (u *user) resign() {
	u.owner.resign()
	for key := range u.slots {
		u.endSlots(key, u.partingReason())
	}
	u.drainActions()
	for _, a := range u.actions {
		a.timer.stop()
	}
}
