package storage

import (
	"time"

	"caprun/internal/fault"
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
func (c Consumer) Hint() []byte { return cursors.key(c.UserID, c.Ref, c.Name) }

// Cursor is a consumer's place.
type Cursor struct {
	Position  string    `json:"position"`
	UpdatedAt time.Time `json:"updated_at"`
}

// SaveCursor sets a consumer's place.
func SaveCursor(consumer Consumer, cursor Cursor) Op {
	return func(tx *tx) error {
		known, err := tx.has(cursors.key(consumer.UserID, consumer.Ref, consumer.Name))
		cursors.put(tx, &cursor, consumer.UserID, consumer.Ref, consumer.Name)
		if known || err != nil {
			return err
		}
		if others, err := tx.count(cursors.under(consumer.UserID, consumer.Ref)); err != nil {
			return err
		} else if others >= MaxConsumers {
			return fault.Invalid("consumer", "there are %d consumers of %s already; delete a cursor that is no longer read", others, consumer.Ref)
		}
		return tx.requireUser(consumer.UserID)
	}
}

// DeleteCursor forgets a consumer's place.
func DeleteCursor(consumer Consumer) Op {
	return func(tx *tx) error {
		cursors.delete(tx, consumer.UserID, consumer.Ref, consumer.Name)
		return nil
	}
}

// Cursor returns nil for a consumer that has saved none.
func (s *Store) Cursor(consumer Consumer) (*Cursor, error) {
	return read(s, func(v view) (*Cursor, error) { return cursors.get(v, consumer.UserID, consumer.Ref, consumer.Name) })
}
