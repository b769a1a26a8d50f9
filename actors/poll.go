package actors

import (
	"crypto/sha256"
	"encoding/hex"
	"time"

	"caprun/internal/backoff"
	"caprun/internal/ids"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
	"caprun/storage"
)

const (
	// Polling stops after idleIntervals without a read, but not before minIdle.
	idleIntervals = 10
	minIdle       = time.Minute
	// maxPollDelay bounds how long a provider's retryAfter keeps an unread snapshot in memory.
	maxPollDelay = 24 * time.Hour
)

func (s *snapshot) idleLimit() time.Duration { return max(idleIntervals*s.interval, minIdle) }

// pollAgain polls a little early, by a varying amount: the answer is usually in before the last one expires, and
// snapshots that began together drift apart.
func (o *owner) pollAgain(s *snapshot) { o.pollIn(s, backoff.Jitter(s.interval, 0.88, 0.98)) }

func (o *owner) pollIn(s *snapshot, wait time.Duration) {
	s.nextPoll.stop()
	s.nextPoll = o.later(wait, func() { o.poll(s) })
}

// pollAfterFailure retries sooner than the interval while the app's retries last, and later only if the provider asks.
func (o *owner) pollAfterFailure(s *snapshot, x *fetch) {
	if asked, named := x.Failure.Delay(); named && asked > 0 {
		o.pollIn(s, min(asked, maxPollDelay))
	} else if wait, again := x.Target.Service.Backoff.Next(s.failures, x.Failure); again && wait < s.interval {
		o.pollIn(s, wait)
	} else {
		o.pollAgain(s)
	}
}

func (o *owner) poll(s *snapshot) {
	if o.Draining() {
		return
	}
	if s.stream != nil {
		s.lastRead = o.Clock.Now()
	}
	target := o.pollTarget(s)
	if target == nil || o.Clock.Since(s.lastRead) >= s.idleLimit() {
		o.drop(s)
		return
	}
	// Storing every read would cost a write each. This way a restart can cut the idle period short by a tenth.
	if s.lastRead.Sub(s.savedRead) > s.idleLimit()/10 {
		o.savePoll(s, o.logFailure)
	}
	due := s.nextPoll
	o.askPermit(target, func(wait time.Duration) {
		switch {
		case s.dropped || s.fetch != nil || s.nextPoll != due: // a read got there first
		case wait > 0:
			s.failures++
			o.pollIn(s, wait)
		default:
			o.startPoll(s, target)
		}
	})
}

// startPoll counts polls in a window of their own, so they keep under the app's rate and use no caller's allowance.
func (o *owner) startPoll(s *snapshot, target *manifest.Target) {
	now := o.Clock.Now()
	if usage, admitted := o.pollWindows.Ensure(target.Ref).Take(now, target.PerMinute); !admitted {
		o.pollIn(s, usage.Reset.Sub(now)+backoff.Jitter(time.Second, 0, 1))
		return
	}
	o.Metrics.Polls.WithLabelValues(target.Service.ID).Inc()
	s.start(&fetch{owner: o, background: true, attempts: attempts{ProviderCall: ProviderCall{
		Target: target, RequestID: ids.Random("req_"), Input: s.params, Locale: s.locale, Timezone: s.timezone, Assistant: s.assistant,
	}}})
}

// pollTarget is the capability as it is declared now, or nil if the snapshot no longer fits it.
func (o *owner) pollTarget(s *snapshot) *manifest.Target {
	target := o.Manifest().Target(s.ref)
	if target == nil || target.Mode != manifest.State || target.Shared != (o.user == nil) {
		return nil
	}
	if s.revision != target.Service.Revision && target.Input.Check(s.params) != nil {
		return nil
	}
	return target
}

func (o *owner) schedule(s *snapshot) storage.Poll {
	id := sha256.Sum256([]byte(s.key))
	poll := storage.Poll{
		ID: hex.EncodeToString(id[:16]), Ref: s.ref, Params: s.params, Locale: s.locale, Timezone: s.timezone,
		Assistant: s.assistant, IntervalSeconds: s.interval.Seconds(), LastRead: s.lastRead,
	}
	if o.user != nil {
		poll.UserID = o.identity
	}
	return poll
}

func (o *owner) savePoll(s *snapshot, then func(error)) {
	s.savedRead = s.lastRead
	o.writeWith(new(news), then, storage.SavePoll(o.schedule(s)))
}

// resumePolls spreads the stored schedules over their intervals, so that a restart is no burst for providers.
func (o *owner) resumePolls(polls []storage.Poll) {
	for _, poll := range polls {
		s := &snapshot{
			key: string(appendKey(rawjson.AppendCanonical(nil, poll.Params), poll.Ref, poll.Locale, poll.Timezone, &poll.Assistant)),
			ref: poll.Ref, locale: poll.Locale, timezone: poll.Timezone, params: poll.Params, assistant: poll.Assistant,
			interval: manifest.Seconds(poll.IntervalSeconds).Duration(),
			lastRead: poll.LastRead, savedRead: poll.LastRead,
		}
		o.add(s)
		target := o.pollTarget(s)
		if target == nil {
			o.drop(s)
			continue
		}
		s.revision = target.Service.Revision
		o.pollIn(s, backoff.Jitter(s.interval, 0, 1))
	}
}

// recordFailure stores the trace of work that no request waits for, and announces only the first of a run of failures.
func (o *owner) recordFailure(x *attempts, first bool) {
	started := x.made[0].StartedAt
	poll := flight{
		Request:  Request{ID: x.RequestID, Arrived: started, Target: x.Target},
		admitted: started, resolved: started,
	}
	if o.user != nil {
		poll.PlatformID, poll.UserID = o.user.platformID, o.identity
	}
	trace := poll.trace()
	trace.Background = true
	x.copyTo(trace)
	trace.Fail(x.Failure, o.Clock.Now())
	n := o.news()
	if first {
		o.announceOutcome(n, trace)
	}
	o.writeWith(n, o.logFailure, storage.SaveFailure(*trace))
}
