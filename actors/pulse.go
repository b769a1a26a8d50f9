package actors

import (
	"errors"
	"time"

	"caprun/storage"
)

const (
	pulseInterval = time.Second
	pulseLasts    = 4 * time.Second
	// maxChecksAlone gives a node time to find a database that has just come back.
	maxChecksAlone = 4
)

// pulses are the nodes that were writing to the store a moment ago. That is not the list of members: one that has
// left, or was given up, still stores the outcomes of what it had begun.
type pulses struct {
	readAt time.Time
	byNode map[string]time.Time
}

// mayStillWrite reports whether a node may yet store the outcome of what it has begun.
func (p *peers) mayStillWrite(node string) bool {
	if p == nil || node == "" {
		return false
	}
	known := p.pulses.Load()
	return p.Alive(node) || known.readAt.Sub(known.byNode[node]) < pulseLasts
}

func (p *peers) pulse() error {
	latest := &pulses{readAt: time.Now()}
	err := p.runtime.Store.Commit(storage.Pulse(p.Self(), latest.readAt, &latest.byNode))
	if err == nil {
		p.pulses.Store(latest)
	}
	return err
}

// startPulse goes on through a shutdown, until the actors have stopped.
func (p *peers) startPulse() error {
	if err := p.pulse(); err != nil {
		return err
	}
	p.eachSecond(func() { _ = p.pulse() }) // the store logs its own failures
	checksAlone := 0
	p.eachSecond(func() {
		// Only a node that has the store answers this. While none has, leaving would help nobody.
		if checksAlone++; !p.runtime.Store.Adrift() || len(askOthers[done](p, catchUp{})) == 0 {
			checksAlone = 0
		} else if checksAlone == maxChecksAlone {
			p.runtime.OnFailure(errors.New("this node cannot use the database, and others can, so it has left its work to them"))
		}
	})
	return nil
}

func (p *peers) eachSecond(chore func()) {
	p.runtime.chores.Go(func() {
		for {
			select {
			case <-p.runtime.directory.stopped:
				return
			case <-time.After(pulseInterval):
				chore()
			}
		}
	})
}
