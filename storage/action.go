package storage

import (
	"cmp"
	"strings"
	"time"

	"caprun/internal/fault"
	"caprun/internal/rawjson"
)

// The ids of one action differ only in their prefix, so any of them finds it without an index.
const (
	ExecutionPrefix    = "exe_"
	ConfirmationPrefix = "conf_"
	providerKeyPrefix  = "idem_"
)

// Action is the part of an execution that lets it be confirmed, resumed after a crash, and replayed.
type Action struct {
	Input    rawjson.Value `json:"input"`
	Locale   string        `json:"locale"`
	Timezone string        `json:"timezone"`

	// KeyHash stands for the caller's idempotency key, if there was one, and Fingerprint for the request.
	KeyHash     string `json:"key_hash,omitzero"`
	Fingerprint string `json:"fingerprint,omitzero"`

	ConfirmBy time.Time `json:"confirm_by"`
	// DecidedBy is the id of the key that approved or denied it.
	DecidedBy string `json:"decided_by,omitzero"`

	// Begun counts attempts from before they are sent. After a crash, one more than were recorded means that one was cut off.
	Begun   int       `json:"begun,omitzero"`
	RetryAt time.Time `json:"retry_at,omitzero"`

	Response rawjson.Value `json:"response,omitzero"`
}

// ConfirmationID names the execution to whoever approves it.
func (e *Execution) ConfirmationID() string {
	return ConfirmationPrefix + strings.TrimPrefix(e.ID, ExecutionPrefix)
}

// ProviderKey is the idempotency key that the provider sees. It owes nothing to the caller's, so two users
// can never share one.
func (e *Execution) ProviderKey() string {
	return providerKeyPrefix + strings.TrimPrefix(e.ID, ExecutionPrefix)
}

// BeginAction stores a new action and claims its idempotency key.
func BeginAction(e Execution) Op {
	return func(tx *tx) error {
		if e.Action.KeyHash != "" {
			if taken, err := tx.has(idempotency.key(e.UserID, e.Action.KeyHash)); err != nil {
				return err
			} else if taken {
				return fault.New(fault.Conflict, "this idempotency key is in use")
			}
			idempotency.put(tx, &e.ID, e.UserID, e.Action.KeyHash)
		}
		tx.addExecution(&e)
		openActions.add(tx, e.UserID, e.ID)
		if e.State == AwaitingConfirmation {
			return tx.setAwaiting(&e, awaitingOf.add)
		}
		return nil
	}
}

// AdvanceAction replaces an action that is still in the state from, so that it is decided once and ends once.
func AdvanceAction(e Execution, from ExecutionState) Op {
	return func(tx *tx) error {
		if stored, err := executions.get(tx.view, e.ID); err != nil {
			return err
		} else if stored == nil || stored.State != from {
			return fault.New(fault.Conflict, "execution %s is no longer %s", e.ID, from)
		}
		executions.put(tx, &e, e.ID)
		if !e.State.Open() {
			tx.closeAction(&e)
		}
		if from == AwaitingConfirmation {
			return tx.setAwaiting(&e, awaitingOf.remove)
		}
		return nil
	}
}

func (t *tx) setAwaiting(e *Execution, change func(tx *tx, owner, id string) error) error {
	return cmp.Or(change(t, e.UserID, e.ID), change(t, e.PlatformID, e.ID), change(t, everyone, e.ID))
}

func (t *tx) closeAction(e *Execution) {
	openActions.remove(t, e.UserID, e.ID)
	class := agingExecutions
	if e.State == Denied || e.State == Expired {
		class = agingConfirmations
	}
	if e.Action.KeyHash != "" {
		class += keyed
		t.age(agingIdempotency, e.FinishedAt(), e.ID, idempotency.key(e.UserID, e.Action.KeyHash))
	}
	t.ageExecution(class, e)
}

// ActionByKey returns the execution that the user's idempotency key belongs to, or nil.
func (s *Store) ActionByKey(userID, keyHash string) (*Execution, error) {
	return read(s, func(v view) (*Execution, error) {
		id, err := idempotency.get(v, userID, keyHash)
		if id == nil {
			return nil, err
		}
		return executions.get(v, *id)
	})
}

// ActionByConfirmation returns the execution that a confirmation id belongs to, or nil.
func (s *Store) ActionByConfirmation(id string) (*Execution, error) {
	suffix, ok := strings.CutPrefix(id, ConfirmationPrefix)
	if !ok {
		return nil, nil
	}
	e, err := s.Execution(ExecutionPrefix + suffix)
	if e == nil || e.Action.Input == nil {
		return nil, err
	}
	return e, nil
}

// AwaitingActions lists what waits for the approval of a platform or a user, or of anyone if the owner is empty.
func (s *Store) AwaitingActions(ownerID string, page Page) (Paged[Execution], error) {
	return read(s, func(v view) (Paged[Execution], error) { return pageOf(v, awaitingOf, ownerID, page, executions) })
}
