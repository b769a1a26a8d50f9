package storage

import (
	"errors"
	"time"

	"caprun/internal/apikey"
	"caprun/internal/rawjson"
	"caprun/storage/kv"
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

// AppendEvent numbers the event and adds it to the feed. For a user who was deleted it leaves Seq at zero, and
// does not fail the write that the event reports.
func AppendEvent(userID string, event *Event) Op {
	return func(tx *kv.Tx) error {
		last, err := feedHeads.Get(tx.View, userID)
		if last == nil && err == nil {
			var exists bool
			if exists, err = tx.Has(endUsers.Key(userID)); exists {
				last = new(uint64)
			}
		}
		if last == nil {
			return err
		}
		event.Seq = *last + 1
		seq := kv.SortableSeq(event.Seq)
		feedHeads.Put(tx, &event.Seq, userID)
		events.Put(tx, event, userID, seq)
		keys := [][]byte{events.Key(userID, seq)}
		for _, placement := range event.Placements {
			placed.Add(tx, userID, placement, seq)
			keys = append(keys, placed.Key(userID, placement, seq))
		}
		tx.Retain(classEvents, event.CreatedAt, keys...)
		return nil
	}
}

func deleteFeed(tx *kv.Tx, userID string) error {
	used, err := tx.Has(feedHeads.Key(userID))
	if used {
		feedHeads.Delete(tx, userID)
		tx.DeleteRange(events.Under(userID))
		tx.DeleteRange(placed.Under(userID))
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
	return kv.Read(s.DB, func(v kv.View) (page FeedPage, err error) {
		if page.Last, err = feedHeads.GetOrZero(v, userID); err != nil {
			return page, err
		}
		rows, bytes := events.Under(userID).From(kv.SortableSeq(after+1)), 0
		err = events.Each(v, rows, func(event *Event) error {
			page.Events = append(page.Events, *event)
			bytes += len(event.Data)
			if len(page.Events) == limit || bytes > maxEventPageBytes {
				return kv.ErrStop
			}
			return nil
		})
		return page, err
	})
}

// LatestEvents reads a placement's, newest first.
func (s *Store) LatestEvents(userID, placement string, limit int) ([]Event, error) {
	return kv.Read(s.DB, func(v kv.View) ([]Event, error) {
		log, err := newestFirst(v, placed.Under(userID, placement), limit, func(seq string) (*Event, error) {
			return events.Get(v, userID, seq)
		})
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
	return func(tx *kv.Tx) error {
		if earlier, err := receipts.Get(tx.View, event.App, bodyHash); err != nil {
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
		receipts.Put(tx, receipt, event.App, bodyHash)
		// It is remembered for as long as its timestamp would be accepted.
		since := event.CreatedAt
		if event.Timestamp.After(since) {
			since = event.Timestamp
		}
		tx.Retain(classExpired, since.Add(RepeatWindow), receipts.Key(event.App, bodyHash))
		return nil
	}
}

// PushHint goes with AcceptPush.
func PushHint(app, bodyHash string) Hint { return func() []byte { return receipts.Key(app, bodyHash) } }

// RepeatWindow is how long after its timestamp a webhook is accepted, and known again.
const RepeatWindow = 24 * time.Hour

// Receipt returns nil for a body that the app has not pushed.
func (s *Store) Receipt(app, bodyHash string) (*Receipt, error) {
	return kv.Read(s.DB, func(v kv.View) (*Receipt, error) { return receipts.Get(v, app, bodyHash) })
}
