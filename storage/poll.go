package storage

import (
	"cmp"
	"time"

	"caprun/internal/rawjson"
	"caprun/storage/kv"
)

// Poll is the schedule of one snapshot. The answer is not stored: it is fetched again after a restart.
type Poll struct {
	ID string `json:"id"`
	// UserID is empty for a shared capability.
	UserID string `json:"user_id,omitzero"`
	// Ref is app/capability.
	Ref             string           `json:"ref"`
	Params          rawjson.Value    `json:"params"`
	Locale          string           `json:"locale"`
	Timezone        string           `json:"timezone"`
	Assistant       AssistantContext `json:"assistant,omitzero"`
	IntervalSeconds float64          `json:"interval_seconds"`
	LastRead        time.Time        `json:"last_read"`
}

func (p *Poll) owner() string { return cmp.Or(p.UserID, p.Ref) }

// SavePoll adds or replaces a schedule.
func SavePoll(poll Poll) Op {
	return func(tx *kv.Tx) error {
		polls.Put(tx, &poll, poll.owner(), poll.ID)
		if poll.UserID == "" {
			return nil
		}
		return requireUser(tx.View, poll.UserID)
	}
}

// DeletePoll removes a schedule.
func DeletePoll(poll Poll) Op {
	return func(tx *kv.Tx) error {
		polls.Delete(tx, poll.owner(), poll.ID)
		return nil
	}
}

// Polls lists the schedules of a user, or of a shared capability.
func (s *Store) Polls(owner string) ([]Poll, error) {
	return kv.Read(s.DB, func(v kv.View) ([]Poll, error) { return polls.All(v, owner) })
}
