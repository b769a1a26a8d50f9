package storage

import "time"

// forgottenAfter is when the pulse of a node that has gone is deleted.
const forgottenAfter = time.Hour

// Pulse notes that the node can still write, and fills in when each node last did so.
func Pulse(node string, now time.Time, all *map[string]time.Time) Op {
	return func(tx *tx) (err error) {
		*all, err = pulses.byName(tx.view)
		for other, at := range *all {
			if now.Sub(at) > forgottenAfter {
				pulses.delete(tx, other)
			}
		}
		pulses.put(tx, &now, node)
		return err
	}
}
