package storage

import (
	"time"

	"caprun/internal/fault"
	"caprun/storage/kv"
)

// MaxConsumers bounds the cursors that one user keeps for one capability.
const MaxConsumers = 1000

// Consumer names one reader of one user's history.
type Consumer struct {
	UserID string
	// Ref is app/capability.
	Ref  string
	Name string
}

// Hint goes with SaveCursor.
func (c Consumer) Hint() []byte { return cursors.Key(c.UserID, c.Ref, c.Name) }

// Cursor is a consumer's place.
type Cursor struct {
	Position  string    `json:"position"`
	UpdatedAt time.Time `json:"updated_at"`
}

// SaveCursor sets a consumer's place.
func SaveCursor(consumer Consumer, cursor Cursor) Op {
	return func(tx *kv.Tx) error {
		known, err := tx.Has(cursors.Key(consumer.UserID, consumer.Ref, consumer.Name))
		cursors.Put(tx, &cursor, consumer.UserID, consumer.Ref, consumer.Name)
		if known || err != nil {
			return err
		}
		if others, err := tx.Count(cursors.Under(consumer.UserID, consumer.Ref)); err != nil {
			return err
		} else if others >= MaxConsumers {
			return fault.Invalid("consumer", "there are %d consumers of %s already; delete a cursor that is no longer read",
				others, consumer.Ref)
		}
		return requireUser(tx.View, consumer.UserID)
	}
}

// DeleteCursor forgets a consumer's place.
func DeleteCursor(consumer Consumer) Op {
	return func(tx *kv.Tx) error {
		cursors.Delete(tx, consumer.UserID, consumer.Ref, consumer.Name)
		return nil
	}
}

// Cursor returns nil for a consumer that has saved none.
func (s *Store) Cursor(consumer Consumer) (*Cursor, error) {
	return kv.Read(s.DB, func(v kv.View) (*Cursor, error) { return cursors.Get(v, consumer.UserID, consumer.Ref, consumer.Name) })
}
