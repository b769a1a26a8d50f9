package host

import (
	"errors"
	"time"

	"caprun/internal/fault"
)

// shareOfInFlight keeps one slow or noisy party from taking every place.
const shareOfInFlight = 4

// Forwarder carries a message to an actor that is on another node.
type Forwarder interface {
	// Forward follows the actor if it is moving.
	Forward(id string, message any) (reply any, err error)
	TryOnce(id string, message any) (reply any, err error)
}

// Ask sends a message to an actor and waits for its reply. It must not be called from inside an actor.
func Ask[Reply any](d *Directory, id string, message any) (reply Reply, err error) {
	answer, err := d.Await(id, &Call{Message: message})
	if err != nil {
		return reply, err
	}
	return answer.(Reply), nil
}

// Await is Ask with a Call of the caller's own, which it may use again unless that is Retained.
func (d *Directory) Await(id string, call *Call) (reply any, err error) {
	defer d.inFlight.Add(-1)
	if err := d.admit(); err != nil {
		return nil, err
	}
	reply, err = d.AwaitHere(id, call)
	if d.Forwarder == nil || !errors.Is(err, ErrMoved) {
		return reply, err
	}
	call.retained = true // by the calls that are made in its place
	return d.Forwarder.Forward(id, call.Message)
}

// AwaitForPeer forwards nothing, so that two nodes which disagree cannot pass a message back and forth.
func (d *Directory) AwaitForPeer(id string, message any) (reply any, err error) {
	defer d.inFlight.Add(-1)
	if err := d.admit(); err != nil {
		return nil, err
	}
	return d.AwaitHere(id, &Call{Message: message})
}

// admit counts a call even if it sheds it.
func (d *Directory) admit() error {
	if d.inFlight.Add(1) > int64(d.MaxInFlight) {
		return d.Shed("caprun has too many requests in flight")
	}
	return nil
}

// AwaitHere is for a call that was admitted already. It fails with ErrMoved if the actor is not on this node.
func (d *Directory) AwaitHere(id string, call *Call) (reply any, err error) {
	a := d.hold(id)
	if a == nil {
		return nil, ErrMoved
	}
	defer a.release()
	defer a.callers.Add(-1)
	if a.callers.Add(1) > d.Share() {
		return nil, d.Shed("too many requests are in flight for %s", id)
	}
	call.expectReply()
	a.hold()
	a.send(call)
	reply = call.wait(d.stopped)
	if failure, failed := reply.(*fault.Error); failed {
		return nil, failure
	}
	return reply, nil
}

// InFlight is the number of calls that are being waited for.
func (d *Directory) InFlight() int64 { return d.inFlight.Load() }

// Share is how many of them one party may have.
func (d *Directory) Share() int64 { return int64(max(1, d.MaxInFlight/shareOfInFlight)) }

// Shed counts a refusal for overload, and words it.
func (d *Directory) Shed(format string, args ...any) *fault.Error {
	d.ShedCount.Inc()
	return fault.New(fault.Overloaded, format, args...).WithRetryAfter(time.Second)
}
