package host

import (
	"time"

	"github.com/jonboulle/clockwork"
)

// Timer is a step that waits for the clock. A nil Timer is a stopped one.
type Timer struct {
	actor   *Actor
	pending clockwork.Timer
	over    bool
}

// After runs then in the actor once the wait has passed.
func (a *Actor) After(wait time.Duration, then func()) *Timer {
	return a.startTimer(&step{serving: a.awaited(), rescuer: a.rescuer}, wait, then)
}

// Later is After for upkeep, which must not keep the call that began it in memory.
func (a *Actor) Later(wait time.Duration, then func()) *Timer {
	return a.startTimer(new(step), wait, then)
}

func (a *Actor) startTimer(due *step, wait time.Duration, then func()) *Timer {
	a.hold()
	t := &Timer{actor: a}
	due.then = func(error) {
		if !t.over {
			t.over = true
			then()
		}
	}
	t.pending = a.directory.Clock.AfterFunc(wait, func() { a.send(due) })
	return t
}

// Stop cancels the step, even if it is already in the mailbox.
func (t *Timer) Stop() {
	if !t.Running() {
		return
	}
	t.over = true
	if t.pending.Stop() {
		t.actor.release()
	}
}

// Running reports whether the step is still to come.
func (t *Timer) Running() bool { return t != nil && !t.over }
