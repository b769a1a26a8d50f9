package storage

import (
	"bytes"
	"context"
	"crypto/rand"
	"sync"
	"sync/atomic"
	"time"

	"caprun/storage/postgres"
)

const (
	noticePoll = 200 * time.Millisecond
	// maxNoticeDelay is the longest that a node may go on serving by what it knew before a change.
	maxNoticeDelay = 900 * time.Millisecond
	// longestLook is how long a look at the log may hang before it counts as failed.
	longestLook = 5 * time.Second
	keptNotices = 10_000
)

// NoticeKind is what has changed.
type NoticeKind string

// The kinds of notice, each with what its ID is.
const (
	KeyRevoked       NoticeKind = "key"       // the key's hash
	UserDeleted      NoticeKind = "user"      // the user
	PlatformChanged  NoticeKind = "platform"  // the platform
	AssistantChanged NoticeKind = "assistant" // the assistant
	WebhooksChanged  NoticeKind = "webhooks"  // their owner
	ManifestChanged  NoticeKind = "manifest"  // the app that was deleted, if any
	TenureBegun      NoticeKind = "tenure"
	// NoticesMissed says that anything may have changed.
	NoticesMissed NoticeKind = "missed"
)

// Notice tells those who keep a record in memory that it is out of date. A shared store logs it in the write that
// made the change, so no node can miss one.
type Notice struct {
	Kind   NoticeKind `json:"kind"`
	ID     string     `json:"id,omitzero"`
	Tenure Tenure     `json:"tenure,omitzero"`
}

func (t *tx) notify(notice Notice) { t.notices = append(t.notices, notice) }

// loggedNotice has a nonce if it is the first of its entry. That tells the entry from one that was lost, and had its number.
type loggedNotice struct {
	Notice
	Nonce string `json:"nonce,omitzero"`
}

// logNotices numbers a batch's notices as one entry.
func (t *tx) logNotices() (seq uint64, err error) {
	seq, err = t.lastNotice()
	seq++
	noticeHead.put(t, &seq)
	entry := make([]loggedNotice, len(t.notices))
	for i, notice := range t.notices {
		entry[i].Notice = notice
	}
	entry[0].Nonce = rand.Text()
	notices.put(t, &entry, sortableSeq(seq))
	if seq > keptNotices {
		notices.delete(t, sortableSeq(seq-keptNotices))
	}
	return seq, err
}

func (v view) lastNotice() (uint64, error) { return noticeHead.getOrZero(v) }

// follower passes notices to this process's listeners, one call at a time.
type follower struct {
	following sync.Mutex
	listeners []func([]Notice) error
	// triedAt is when the last look at the log began, and failure and failedAt how and when it failed, if it did.
	triedAt, failedAt time.Time
	failure           error
	// seenEntry is the entry with the number in seen, as it was stored.
	seenEntry []byte
	// logWentBack is set when that entry is found to be lost, until a batch has been told.
	logWentBack atomic.Bool

	failing   atomic.Bool
	seen      atomic.Uint64
	currentAt atomic.Pointer[time.Time]
	announce  atomic.Pointer[func()]
	stopPoll  context.CancelFunc
	polling   sync.WaitGroup
}

// Follow has the listener hear of each change before the Commit that made it returns, and soon after one that
// another node made. It must not wait for a write. If it fails, it may hear of the change again.
func (s *Store) Follow(listener func([]Notice) error) {
	s.following.Lock()
	defer s.following.Unlock()
	if s.listeners = append(s.listeners, listener); !s.shared || s.stopPoll != nil {
		return
	}
	var ctx context.Context
	ctx, s.stopPoll = context.WithCancel(context.Background())
	s.polling.Go(func() {
		for ticks := time.Tick(noticePoll); ; {
			select {
			case <-ctx.Done():
				return
			case <-ticks:
				_ = s.readNotices() // Current reports a failure that lasts
			}
		}
	})
}

// Announce names what tells other nodes of a new entry, so that they need not wait for their next look.
func (s *Store) Announce(announce func()) { s.announce.Store(&announce) }

func (f *follower) stopFollowing() {
	if f.stopPoll != nil {
		f.stopPoll()
		f.polling.Wait()
	}
}

// NoticesSeen is the number of the last entry that this process has acted on.
func (s *Store) NoticesSeen() uint64 { return s.seen.Load() }

// CatchUp returns once this process has acted on the entry with that number.
func (s *Store) CatchUp(seq uint64) error {
	if s.seen.Load() >= seq || !s.shared {
		return nil
	}
	return s.readNotices()
}

// Current fails if this process cannot tell that it has heard of every change but those of the last moment.
func (s *Store) Current() error {
	if !s.shared || time.Since(*s.currentAt.Load()) < maxNoticeDelay {
		return nil
	}
	if s.failing.Load() { // nobody waits for the next look, which may hang as well
		return postgres.ErrUnavailable
	}
	return s.readNotices()
}

// Adrift reports, without waiting, whether Current would fail.
func (s *Store) Adrift() bool {
	if !s.shared {
		return false
	}
	behind := time.Since(*s.currentAt.Load())
	return behind > longestLook || behind > maxNoticeDelay && s.failing.Load()
}

// skipOldNotices comes before anything is read into memory.
func (s *Store) skipOldNotices() error {
	s.currentAt.Store(new(time.Now()))
	_, err := read(s, func(v view) (struct{}, error) {
		return struct{}{}, v.scan(notices.under().reversed(), func(key, value []byte) error {
			s.seen.Store(parseSeq(lastPart(key)))
			s.seenEntry = bytes.Clone(value)
			return errStop
		})
	})
	return err
}

// unheard is what the log has after the last entry that was seen.
type unheard struct {
	notices []Notice
	// seq and entry are the last of the log.
	seq   uint64
	entry []byte
}

// readLog begins at the last entry that was seen, to find whether that is still there.
func (s *Store) readLog(v view) (unheard, error) {
	next := unheard{seq: s.seen.Load(), entry: s.seenEntry}
	rest, empty, joined, replaced := notices.under(), true, next.seq == 0, false
	rest.lower = notices.key(sortableSeq(next.seq))
	err := v.scan(rest, func(key, value []byte) error {
		seq := parseSeq(lastPart(key))
		if empty = false; seq == next.seq {
			joined, replaced = true, !bytes.Equal(value, next.entry)
			return nil
		}
		entry, err := notices.decode(v, key, value)
		if err != nil {
			return err
		}
		if seq != next.seq+1 || !joined {
			next.notices = append(next.notices, Notice{Kind: NoticesMissed})
		}
		for _, logged := range *entry {
			next.notices = append(next.notices, logged.Notice)
		}
		next.seq, next.entry, joined = seq, bytes.Clone(value), true
		return nil
	})
	if err == nil && (replaced || empty && !joined) {
		s.logWentBack.Store(true)
		s.checkSoon()
		err = postgres.ErrUnavailable // until that batch has begun the log anew
	}
	return next, err
}

func (s *Store) readNotices() error {
	asked := time.Now()
	s.following.Lock()
	defer s.following.Unlock()
	if s.triedAt.After(asked) || s.failedAt.After(asked) { // all who waited share one look
		return s.failure
	}
	s.triedAt = time.Now()
	var next unheard
	if next, s.failure = read(s, s.readLog); s.failure == nil {
		s.failure = s.tell(next.notices)
	}
	if s.failing.Store(s.failure != nil); s.failure == nil {
		s.seenEntry = next.entry
		s.seen.Store(next.seq)
		s.currentAt.Store(new(s.triedAt))
	} else {
		s.failedAt = time.Now()
	}
	return s.failure
}

func (f *follower) tell(heard []Notice) (err error) {
	for i := 0; i < len(f.listeners) && len(heard) > 0 && err == nil; i++ {
		err = f.listeners[i](heard)
	}
	return err
}

// Commit is Submit for callers that may wait. It returns once what it has changed is in effect.
func (s *Store) Commit(ops ...Op) error {
	result := make(chan error, 1)
	var made madeNotices
	s.submit(write{ops: ops, made: &made, done: func(err error) { result <- err }})
	if err := <-result; err != nil || len(made.notices) == 0 {
		return err
	}
	if !s.shared {
		s.following.Lock()
		defer s.following.Unlock()
		return s.tell(made.notices)
	}
	_ = s.CatchUp(made.seq) // the change is stored, and a node that cannot catch up stops serving
	if announce := s.announce.Load(); announce != nil {
		(*announce)()
	}
	return nil
}

// madeNotices are one write's, and seq is their entry in a shared store's log.
type madeNotices struct {
	notices []Notice
	seq     uint64
}
