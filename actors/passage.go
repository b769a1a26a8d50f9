package actors

import (
	"net/url"
	"time"

	"caprun/actors/fanout"
	"caprun/internal/fault"
	"caprun/internal/limit"
	"caprun/internal/manifest"
	"caprun/internal/pack"
	"caprun/storage"
)

// passage is a flight between nodes. On the way there it has the request, and on the way back the result.
type passage struct {
	// flight is nil on the way back.
	flight   *flight
	ref      string
	revision uint64
	// ticket names a subscriber, and query is its stream's.
	ticket, query string

	progress progress
	result   Result
	seat     fanout.Seat
}

// progress is what the user's actor adds to a flight. Its times are ages, since no two clocks agree.
type progress struct {
	platformID, locale, timezone string
	arrived, admitted, resolved  time.Duration
	handedOn                     bool
}

func (f *flight) progressAt(now time.Time) progress {
	age := func(t time.Time) time.Duration {
		if t.IsZero() {
			return 0
		}
		return max(1, now.Sub(t))
	}
	return progress{f.PlatformID, f.Locale, f.Timezone, age(f.Arrived), age(f.admitted), age(f.resolved), f.handedOn}
}

func (f *flight) resumeFrom(p *passage, now time.Time) {
	ago := func(age time.Duration) time.Time {
		if age == 0 {
			return time.Time{}
		}
		return now.Add(-age)
	}
	made := &p.progress
	f.PlatformID, f.Locale, f.Timezone, f.handedOn = made.platformID, made.locale, made.timezone, made.handedOn
	f.Arrived, f.admitted, f.resolved, f.Result = ago(made.arrived), ago(made.admitted), ago(made.resolved), p.result
}

// mayRepeat reports whether the flight does no harm by reaching its actor twice.
func (f *flight) mayRepeat() bool {
	return f.Subscription == nil &&
		(f.deciding != "" || f.keyHash != "" || f.Target.Mode != manifest.Action && f.Target.Mode != manifest.Call)
}

func (p *peers) sendFlight(node, identity string, f *flight) error {
	clock := p.runtime.Clock
	there, timeout := passage{flight: f, progress: f.progressAt(clock.Now()), result: f.Result}, f.Wait+2*peerTimeout
	if f.Target != nil { // a decision has none
		there.ref, there.revision, timeout = f.Target.Ref, f.Target.Service.Revision, timeout+f.Target.Service.Limits.Timeout
	}
	send := func(ticket string) (fanout.Seat, error) {
		there.ticket = ticket
		back, err := askNode[passage](p, node, identity, there, timeout)
		if err == nil {
			f.resumeFrom(&back, clock.Now())
		}
		return back.seat, err
	}
	if f.Subscription != nil {
		there.query = f.Subscription.Query.Encode()
		return p.sendSubscriber(node, f.Subscription.Subscriber, send)
	}
	_, err := send("")
	return err
}

func (p *peers) serveFlight(node, identity string, there *passage) (back passage, err error) {
	r, f := p.runtime, there.flight
	if there.ref != "" {
		if f.Target = r.Manifest().Target(there.ref); f.Target == nil || f.Target.Service.Revision != there.revision {
			return back, fault.New(fault.Overloaded, "%s was changed while this request was on its way", there.ref).WithRetryAfter(time.Second)
		}
	}
	f.resumeFrom(there, r.Clock.Now())
	if f.Subscription == nil {
		_, err = r.directory.awaitForPeer(identity, f)
	} else if f.Subscription.Query, err = url.ParseQuery(there.query); err == nil {
		back.seat, err = p.serveSubscriber(node, there.ticket, func(standIn *fanout.Subscriber) error {
			f.Subscription.Subscriber = standIn
			_, err := r.directory.awaitForPeer(identity, f)
			return err
		})
	}
	if err == nil {
		f.Lease.Release() // the node that has the client counts the answer
		back.progress, back.result = f.progressAt(r.Clock.Now()), f.Result
	}
	return back, err
}

// Pack implements pack.Message.
func (p *passage) Pack(f *pack.Fields) {
	pack.Optional(f, 1, &p.flight, packRequest)
	pack.Text(f, 2, &p.ref)
	pack.Int(f, 3, &p.revision)
	pack.Text(f, 4, &p.ticket)
	pack.Text(f, 5, &p.query)
	pack.Text(f, 6, &p.progress.platformID)
	pack.Text(f, 7, &p.progress.locale)
	pack.Text(f, 8, &p.progress.timezone)
	pack.Int(f, 9, &p.progress.arrived)
	pack.Int(f, 10, &p.progress.admitted)
	pack.Int(f, 11, &p.progress.resolved)
	pack.Bool(f, 12, &p.progress.handedOn)
	pack.Struct(f, 13, &p.result, packResult)
	pack.Text(f, 14, &p.seat.Link)
	pack.Text(f, 15, &p.seat.Prefix)
	pack.Int(f, 16, &p.seat.Cursor)
	pack.Text(f, 17, &p.seat.Gap)
}

func packRequest(r *flight, f *pack.Fields) {
	pack.Text(f, 1, &r.ID)
	pack.Text(f, 2, &r.UserID)
	pack.Text(f, 3, &r.AssistantID)
	pack.Bytes(f, 4, &r.Input)
	pack.Int(f, 5, &r.Wait)
	pack.Text(f, 6, &r.Consumer)
	pack.Text(f, 7, &r.ConfirmedBy)
	pack.Optional(f, 8, &r.Run, func(terms *RunTerms, f *pack.Fields) {
		pack.Text(f, 1, &terms.Shelf)
		pack.Int(f, 2, &terms.MaxPay)
	})
	pack.Optional(f, 9, &r.Subscription, func(s *Subscription, f *pack.Fields) { pack.Text(f, 1, &s.LastEventID) })
	pack.Optional(f, 10, &r.Push, func(push *Push, f *pack.Fields) {
		pack.Text(f, 1, &push.Event)
		pack.Text(f, 2, &push.Action)
		pack.Time(f, 3, &push.Timestamp)
		pack.Text(f, 4, &push.BodyHash)
	})
	pack.Optional(f, 11, &r.Refusal, storage.PackFault)
	pack.Bytes(f, 12, &r.canonicalInput)
	pack.Text(f, 13, &r.cursor)
	pack.Text(f, 14, &r.keyHash)
	pack.Text(f, 15, &r.fingerprint)
	pack.Bool(f, 16, &r.absorbFailures)
	pack.Optional(f, 17, &r.denial, storage.PackFault)
	pack.Text(f, 18, &r.assistant.ID)
	pack.Bytes(f, 19, &r.assistant.Config)
	pack.Text(f, 20, &r.deciding)
	pack.Bool(f, 21, &r.approve)
}

func packResult(r *Result, f *pack.Fields) {
	pack.Struct(f, 1, &r.Usage, func(usage *limit.Usage, f *pack.Fields) {
		pack.Int(f, 1, &usage.Limit)
		pack.Int(f, 2, &usage.Remaining)
		pack.Time(f, 3, &usage.Reset)
	})
	pack.Optional(f, 2, &r.Failure, storage.PackFault)
	pack.Bytes(f, 3, &r.Body)
	pack.Optional(f, 4, &r.Execution, (*storage.Execution).Pack)
	pack.Bool(f, 5, &r.Replayed)
	pack.Optional(f, 6, &r.Receipt, func(receipt *storage.Receipt, f *pack.Fields) {
		pack.Int(f, 1, &receipt.Seq)
		pack.Time(f, 2, &receipt.ProcessedAt)
	})
	pack.Optional(f, 7, &r.Answer, func(answer *Answer, f *pack.Fields) {
		if pack.Text(f, 1, &answer.ETag); answer.Body == nil { // it is being read, and the body crosses only once
			answer.Body = r.Body
		}
	})
	pack.Text(f, 8, &r.Cache)
	pack.Int(f, 9, &r.Age)
}
