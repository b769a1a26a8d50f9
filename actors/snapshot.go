package actors

import (
	"bytes"
	"cmp"
	"net/http"
	"time"

	"caprun/actors/fanout"
	"caprun/internal/backoff"
	"caprun/internal/fault"
	"caprun/internal/rawjson"
	"caprun/internal/smallmap"
	"caprun/storage"
)

const (
	// snapshotOverheadBytes stands for a snapshot's structs, timer and map entry.
	snapshotOverheadBytes = 1 << 10
	shareOfCache          = 16
	evictionSample        = 8
)

// appendKey completes a snapshot's key, given its params in canonical form.
func appendKey(key []byte, ref, locale, timezone string, assistant *storage.AssistantContext) []byte {
	for _, part := range [...]string{ref, locale, timezone, assistant.ID} {
		key = append(append(key, 0), part...)
	}
	return append(key, assistant.Config...)
}

func (f *flight) snapshotKey() []byte {
	return appendKey(f.canonicalInput, f.Target.Ref, f.Locale, f.Timezone, &f.assistant)
}

// snapshot is the latest answer to one state request, and the schedule that keeps it fresh.
type snapshot struct {
	// What a hit reads comes first, and together.
	revision uint64
	// answer is nil until the first fetch ends, and again after a restart.
	answer    *Answer
	fetchedAt time.Time
	interval  time.Duration
	// failures counts the polls that failed or were held back since the last answer.
	failures int
	lastRead time.Time

	key, ref, locale, timezone string
	assistant                  storage.AssistantContext
	// params are as the first caller wrote them.
	params rawjson.Value
	// savedRead is the lastRead in the stored schedule, and zero if there is none.
	savedRead time.Time
	fetch     *fetch
	nextPoll  *timer
	// stream is set while there are subscribers, and published is a digest of what they were last sent.
	stream    *stream
	published uint64

	bytes   int64
	dropped bool
}

func (s *snapshot) canServeStale() bool { return s != nil && !s.dropped && s.answer != nil }

func (s *snapshot) serve(f *flight, status CacheStatus, now time.Time) {
	f.Answer, f.Body, f.Cache, f.Age = s.answer, s.answer.Body, status, max(0, now.Sub(s.fetchedAt))
	f.reply()
}

func (o *owner) readState(f *flight) {
	key, now := f.snapshotKey(), f.resolved
	s := smallmap.Lookup(&o.snapshots, key)
	if s != nil && s.revision != f.Target.Service.Revision {
		o.reset(s)
		s = smallmap.Lookup(&o.snapshots, key)
	}
	if s != nil {
		s.lastRead = now
		o.watch(s, f)
		switch {
		case s.answer == nil:
		case s.failures == 0 && now.Sub(s.fetchedAt) < s.interval:
			s.serve(f, Hit, now)
			return
		case s.failures > 0 || s.fetch != nil: // nobody waits for a provider that is failing or slow
			s.serve(f, Stale, now)
			return
		}
	}
	if !o.admitWaiter(f) {
		return
	}
	if s == nil {
		s = &snapshot{
			key: string(key), ref: f.Target.Ref, locale: f.Locale, timezone: f.Timezone, params: bytes.Clone(f.Input),
			assistant: f.assistant, revision: f.Target.Service.Revision, lastRead: now,
		}
		o.add(s)
		o.watch(s, f)
	}
	if s.fetch != nil {
		s.fetch.join(f)
		return
	}
	x := o.newFetch(f)
	x.join(f)
	s.start(x)
}

func (s *snapshot) start(x *fetch) {
	s.nextPoll.stop()
	s.fetch, x.snapshot = x, s
	x.run()
}

// keep caches what a fetch has brought, and answers its callers once the schedule is stored.
func (o *owner) keep(x *fetch) {
	s, answer := x.snapshot, newAnswer(x.Body)
	deliver := func(err error) {
		o.logFailure(err)
		now := o.Clock.Now()
		x.waiters.releaseAll(func(f *flight) {
			f.Answer, f.Body, f.Cache = answer, answer.Body, Miss
			x.copyTo(f.trace())
			o.succeed(f, now)
		})
	}
	for _, f := range x.waiters {
		f.deadline.stop() // the answer is here
	}
	interval := x.Target.Refresh
	if x.TTL != nil {
		interval = min(interval, *x.TTL)
	}
	s.fetch, s.answer, s.fetchedAt, s.failures = nil, answer, x.answered, 0
	s.publish(answer.Body)
	if s.dropped || interval <= 0 || !o.resize(s) {
		if s.stream == nil {
			o.drop(s)
			deliver(nil)
			return
		}
		s.answer, interval = nil, x.Target.Refresh // not cached, but polled for its subscribers
		o.charge(s, 0)
	}
	rescheduled := interval != s.interval
	s.interval = interval
	o.pollAgain(s)
	if rescheduled || s.savedRead.IsZero() {
		o.savePoll(s, deliver)
		return
	}
	deliver(nil)
}

// fetchFailed keeps a snapshot through the provider's troubles, and drops one that the provider has turned down.
func (o *owner) fetchFailed(x *fetch) {
	s := x.snapshot
	s.fetch = nil
	if x.background {
		o.recordFailure(&x.attempts, s.failures == 0)
	}
	if s.dropped || s.interval == 0 || turnedDown(x.Failure) {
		if s.stream != nil {
			s.stream.end(fanout.Failed(x.Failure))
		}
		o.drop(s)
		return
	}
	s.failures++
	o.pollAfterFailure(s, x)
}

func turnedDown(failure *fault.Error) bool {
	return failure.Code.Status() < http.StatusInternalServerError && failure.Code != fault.RateLimited
}

func (o *owner) add(s *snapshot) {
	if o.snapshots.Len() >= o.maxSnapshots {
		o.evictOne(nil)
	}
	o.snapshots.Set(s.key, s)
	o.Metrics.Snapshots.Inc()
}

// resize counts the snapshot's memory, and reports whether it fits. An owner makes room only among its own, so
// one that varies its params without end costs nobody else a snapshot.
func (o *owner) resize(s *snapshot) (fits bool) {
	size := int64(snapshotOverheadBytes + len(s.params) + len(s.key) + len(s.answer.Body))
	if size > o.CacheBytes/shareOfCache {
		return false
	}
	o.charge(s, size)
	for o.snapshotBytes > o.CacheBytes/shareOfCache || o.cachedBytes.Load() > o.CacheBytes {
		if !o.evictOne(s) {
			return false
		}
	}
	return true
}

func (o *owner) charge(s *snapshot, size int64) {
	o.snapshotBytes += size - s.bytes
	o.cachedBytes.Add(size - s.bytes)
	s.bytes = size
}

// evictOne drops the longest unread of a few snapshots. Sampling spares every hit the upkeep of an ordered list.
func (o *owner) evictOne(spared *snapshot) (evicted bool) {
	var oldest *snapshot
	sampled := 0
	for s := range o.snapshots.Values() {
		if s != spared && s.stream == nil && (oldest == nil || s.lastRead.Before(oldest.lastRead)) {
			oldest = s
		}
		if sampled++; sampled == evictionSample {
			break
		}
	}
	if oldest != nil {
		o.drop(oldest)
	}
	return oldest != nil
}

// drop forgets a snapshot and its schedule. A fetch under way still answers its callers.
func (o *owner) drop(s *snapshot) {
	if s.dropped {
		return
	}
	if s.stream != nil {
		s.stream.end(undeclared(s.ref))
	}
	o.remove(s)
	if !s.savedRead.IsZero() {
		o.write(o.logFailure, storage.DeletePoll(o.schedule(s)))
	}
}

func (o *owner) remove(s *snapshot) {
	s.dropped = true
	s.nextPoll.stop()
	o.snapshots.Delete(s.key)
	o.charge(s, 0)
	o.Metrics.Snapshots.Dec()
}

// reset discards an answer, and any that is on its way, after the app or the user's credentials have changed.
// The schedule and the subscribers pass to a new snapshot.
func (o *owner) reset(old *snapshot) {
	target := o.pollTarget(old)
	if target == nil || old.interval == 0 && old.stream == nil {
		o.drop(old)
		return
	}
	s := &snapshot{
		key: old.key, ref: old.ref, locale: old.locale, timezone: old.timezone, params: old.params, revision: target.Service.Revision,
		interval: min(target.Refresh, cmp.Or(old.interval, target.Refresh)), lastRead: old.lastRead, savedRead: old.savedRead,
		assistant: old.assistant, stream: old.stream, published: old.published,
	}
	old.stream = nil
	o.remove(old)
	o.add(s)
	if s.stream != nil {
		s.stream.snapshot = s
		o.pollIn(s, 0)
	} else {
		o.pollIn(s, backoff.Jitter(s.interval, 0, 1))
	}
}
