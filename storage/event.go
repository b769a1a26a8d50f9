package storage

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"caprun/internal/apikey"
	"caprun/internal/rawjson"
)

// maxEventPageBytes ends a page of large events early.
const maxEventPageBytes = 1 << 20

// Event is one entry of a user's feed.
type Event struct {
	// Seq counts a user's events from 1.
	Seq        uint64    `json:"seq"`
	Type       string    `json:"type"`
	CreatedAt  time.Time `json:"created_at"`
	App        string    `json:"app,omitzero"`
	Capability string    `json:"capability,omitzero"`
	Placements []string  `json:"placements,omitzero"`
	// Action and Timestamp are what a provider said of its webhook.
	Action    string        `json:"action,omitzero"`
	Timestamp time.Time     `json:"timestamp,omitzero"`
	Data      rawjson.Value `json:"data"`
}

// EventPrefix starts the ids of a user's events. The rest of an id is the event's number.
func EventPrefix(userID string) string {
	return "evt_" + apikey.HashOf([]byte(userID)).String()[:16]
}

func sortableSeq(seq uint64) string { return fmt.Sprintf("%016x", seq) }

func parseSeq(sortable string) uint64 {
	seq, _ := strconv.ParseUint(sortable, 16, 64) // sortableSeq made it
	return seq
}

// AppendEvent numbers the event and adds it to the feed. For a user who was deleted it leaves Seq at zero, and
// does not fail the write that the event reports.
func AppendEvent(userID string, event *Event) Op {
	return func(tx *tx) error {
		last, err := feedHeads.get(tx.view, userID)
		if last == nil && err == nil {
			var exists bool
			if exists, err = tx.has(endUsers.key(userID)); exists {
				last = new(uint64)
			}
		}
		if last == nil {
			return err
		}
		event.Seq = *last + 1
		seq := sortableSeq(event.Seq)
		feedHeads.put(tx, &event.Seq, userID)
		events.put(tx, event, userID, seq)
		keys := [][]byte{events.key(userID, seq)}
		for _, placement := range event.Placements {
			keys = append(keys, placed.key(userID, placement, seq))
			tx.set(keys[len(keys)-1], []byte{})
		}
		tx.age(agingEvents, event.CreatedAt, keys...)
		return nil
	}
}

func (t *tx) deleteFeed(userID string) error {
	used, err := t.has(feedHeads.key(userID))
	if used {
		feedHeads.delete(t, userID)
		t.deleteRange(events.under(userID))
		t.deleteRange(placed.under(userID))
	}
	return err
}

// FeedPage is the events that follow a given one.
type FeedPage struct {
	Events []Event
	// Last is the number of the feed's latest event, which retention may have removed.
	Last uint64
}

// Feed reads up to limit events after the one with that number, oldest first.
func (s *Store) Feed(userID string, after uint64, limit int) (FeedPage, error) {
	return read(s, func(v view) (page FeedPage, err error) {
		if page.Last, err = feedHeads.getOrZero(v, userID); err != nil {
			return page, err
		}
		rows, bytes := events.under(userID), 0
		rows.lower = events.key(userID, sortableSeq(after+1))
		err = events.each(v, rows, func(event *Event) error {
			page.Events = append(page.Events, *event)
			if bytes += len(event.Data); len(page.Events) == limit || bytes > maxEventPageBytes {
				return errStop
			}
			return nil
		})
		return page, err
	})
}

// LatestEvents reads a placement's, newest first.
func (s *Store) LatestEvents(userID, placement string, limit int) ([]Event, error) {
	return read(s, func(v view) ([]Event, error) {
		log, err := newestFirst(v, placed.under(userID, placement), limit, func(seq string) (*Event, error) { return events.get(v, userID, seq) })
		return log.Records, err
	})
}

// Receipt is what a provider was told of a webhook, and is told again if it repeats it.
type Receipt struct {
	Seq         uint64    `json:"seq"`
	ProcessedAt time.Time `json:"processed_at"`
}

// ErrRepeated refuses a webhook that was accepted before.
var ErrRepeated = errors.New("the webhook is a repeat")

// AcceptPush appends a provider's event unless its body was seen before. Either way it fills in the receipt.
func AcceptPush(userID, bodyHash string, event *Event, receipt *Receipt) Op {
	return func(tx *tx) error {
		if earlier, err := receipts.get(tx.view, event.App, bodyHash); err != nil {
			return err
		} else if earlier != nil {
			*receipt = *earlier
			return ErrRepeated
		}
		if err := AppendEvent(userID, event)(tx); err != nil {
			return err
		} else if event.Seq == 0 {
			return NotFound("end user", userID)
		}
		*receipt = Receipt{Seq: event.Seq, ProcessedAt: event.CreatedAt}
		receipts.put(tx, receipt, event.App, bodyHash)
		// It is remembered for as long as its timestamp would be accepted.
		since := event.CreatedAt
		if event.Timestamp.After(since) {
			since = event.Timestamp
		}
		tx.age(agingExpired, since.Add(RepeatWindow), receipts.key(event.App, bodyHash))
		return nil
	}
}

// PushHint goes with AcceptPush.
func PushHint(app, bodyHash string) Hint { return func() []byte { return receipts.key(app, bodyHash) } }

// RepeatWindow is how long after its timestamp a webhook is accepted, and known again.
const RepeatWindow = 24 * time.Hour

// Receipt returns nil for a body that the app has not pushed.
func (s *Store) Receipt(app, bodyHash string) (*Receipt, error) {
	return read(s, func(v view) (*Receipt, error) { return receipts.get(v, app, bodyHash) })
}
