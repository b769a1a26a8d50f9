package storage

import (
	"maps"
	"slices"
	"sync"

	"caprun/internal/ledger"
)

// openState is what a write must know of an execution that has not ended.
type openState struct {
	id, platformID, userID string
	stage                  Stage
	hold                   ledger.Hold
}

// openIndex finds open executions by platform, then user, then id.
type openIndex interface {
	find(v view, e *Execution) (state openState, found bool, err error)
	// note adds, replaces or removes one, if the write in progress succeeds.
	note(t *tx, state openState)
	endWrite(failed bool)
	// each visits those of a platform and a user, in any order. One that is empty selects all.
	each(v view, platformID, userID string, visit func(openState)) error
}

// memoryIndex spares each run two rows, where no other process needs them.
type memoryIndex struct {
	// Only the committer changes open, so it alone reads it without the lock.
	mu      sync.RWMutex
	open    map[string]map[string]map[string]*openState
	changes []openState
}

func (m *memoryIndex) find(_ view, e *Execution) (openState, bool, error) {
	if state := m.open[e.PlatformID][e.UserID][e.ID]; state != nil {
		return *state, true, nil
	}
	return openState{}, false, nil
}

func (m *memoryIndex) note(_ *tx, state openState) { m.changes = append(m.changes, state) }

func (m *memoryIndex) endWrite(failed bool) {
	changes := m.changes
	if m.changes = m.changes[:0]; failed || len(changes) == 0 {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, change := range changes {
		ofPlatform := inner(&m.open, change.platformID)
		ofUser := inner(&ofPlatform, change.userID)
		if change.stage.State.Open() {
			ofUser[change.id] = new(change)
		} else if delete(ofUser, change.id); len(ofUser) == 0 {
			if delete(ofPlatform, change.userID); len(ofPlatform) == 0 {
				delete(m.open, change.platformID)
			}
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

func (m *memoryIndex) each(_ view, platformID, userID string, visit func(openState)) error {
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

// storedIndex is rows, which every node sees.
type storedIndex struct{}

func (storedIndex) find(v view, e *Execution) (openState, bool, error) {
	state, err := openStates.get(v, e.PlatformID, e.UserID, e.ID)
	if state == nil {
		return openState{}, false, err
	}
	return *state, true, nil
}

func (storedIndex) note(t *tx, state openState) {
	if state.stage.State.Open() {
		openStates.put(t, &state, state.platformID, state.userID, state.id)
	} else {
		openStates.delete(t, state.platformID, state.userID, state.id)
	}
}

func (storedIndex) endWrite(bool) {}

func (storedIndex) each(v view, platformID, userID string, visit func(openState)) (err error) {
	platformIDs := []string{platformID}
	if platformID == "" {
		platformIDs, err = openStates.firstParts(v)
	}
	for i := 0; i < len(platformIDs) && err == nil; i++ {
		rows := openStates.under(platformIDs[i])
		if userID != "" {
			rows = openStates.under(platformIDs[i], userID)
		}
		err = openStates.each(v, rows, func(state *openState) error {
			visit(*state)
			return nil
		})
	}
	return err
}
