package storage

import (
	"maps"
	"slices"
	"sync"

	"caprun/internal/ledger"
	"caprun/storage/kv"
)

// openState is what a write must know of an execution that has not ended.
type openState struct {
	id, platformID, userID string
	stage                  Stage
	hold                   ledger.Hold
}

// openIndex finds open executions by platform, then user, then id.
type openIndex interface {
	find(v kv.View, e *Execution) (state openState, found bool, err error)
	// note adds, replaces or removes one, if the write in progress succeeds.
	note(tx *kv.Tx, state openState)
	endWrite(failed bool)
	// each visits those of a platform and a user, in any order. One that is empty selects all.
	each(v kv.View, platformID, userID string, visit func(openState)) error
}

// memoryIndex is for a store that no other process uses. It saves each run two rows.
type memoryIndex struct {
	// Only the committer changes open, so it alone reads it without the lock.
	mu      sync.RWMutex
	open    map[string]map[string]map[string]*openState
	changes []openState
}

func (m *memoryIndex) find(_ kv.View, e *Execution) (openState, bool, error) {
	if state := m.open[e.PlatformID][e.UserID][e.ID]; state != nil {
		return *state, true, nil
	}
	return openState{}, false, nil
}

func (m *memoryIndex) note(_ *kv.Tx, state openState) { m.changes = append(m.changes, state) }

func (m *memoryIndex) endWrite(failed bool) {
	changes := m.changes
	m.changes = m.changes[:0]
	if failed || len(changes) == 0 {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, change := range changes {
		ofPlatform := inner(&m.open, change.platformID)
		ofUser := inner(&ofPlatform, change.userID)
		if change.stage.State.Open() {
			ofUser[change.id] = new(change)
			continue
		}
		delete(ofUser, change.id)
		if len(ofUser) == 0 {
			delete(ofPlatform, change.userID)
		}
		if len(ofPlatform) == 0 {
			delete(m.open, change.platformID)
		}
	}
}

func inner[Value any](outer *map[string]map[string]Value, key string) map[string]Value {
	if *outer == nil {
		*outer = map[string]map[string]Value{}
	}
	found := (*outer)[key]
	if found == nil {
		found = map[string]Value{}
		(*outer)[key] = found
	}
	return found
}

func (m *memoryIndex) each(_ kv.View, platformID, userID string, visit func(openState)) error {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, ofPlatform := range oneOrAll(m.open, platformID) {
		for _, ofUser := range oneOrAll(ofPlatform, userID) {
			for _, state := range ofUser {
				visit(*state)
			}
		}
	}
	return nil
}

func oneOrAll[Value any](values map[string]Value, key string) []Value {
	if key == "" {
		return slices.Collect(maps.Values(values))
	}
	return []Value{values[key]}
}

// storedIndex keeps the index in rows, so that every node sees it.
type storedIndex struct{}

func (storedIndex) find(v kv.View, e *Execution) (openState, bool, error) {
	state, err := openStates.Get(v, e.PlatformID, e.UserID, e.ID)
	if state == nil {
		return openState{}, false, err
	}
	return *state, true, nil
}

func (storedIndex) note(tx *kv.Tx, state openState) {
	if state.stage.State.Open() {
		openStates.Put(tx, &state, state.platformID, state.userID, state.id)
	} else {
		openStates.Delete(tx, state.platformID, state.userID, state.id)
	}
}

func (storedIndex) endWrite(bool) {}

func (storedIndex) each(v kv.View, platformID, userID string, visit func(openState)) (err error) {
	platformIDs := []string{platformID}
	if platformID == "" {
		platformIDs, err = openStates.FirstParts(v)
	}
	for i := 0; i < len(platformIDs) && err == nil; i++ {
		rows := openStates.Under(platformIDs[i])
		if userID != "" {
			rows = openStates.Under(platformIDs[i], userID)
		}
		err = openStates.Each(v, rows, func(state *openState) error {
			visit(*state)
			return nil
		})
	}
	return err
}
