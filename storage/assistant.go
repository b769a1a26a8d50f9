package storage

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"caprun/internal/rawjson"
	"caprun/internal/registry"
)

// Assistant is one of a platform's, with what it has switched on.
type Assistant struct {
	ID         string             `json:"id"`
	PlatformID string             `json:"platform_id"`
	Name       string             `json:"name"`
	Type       string             `json:"type"`
	OwnerID    string             `json:"owner_id,omitzero"`
	Selection  registry.Selection `json:"selection,omitzero"`
	CreatedAt  time.Time          `json:"created_at"`
}

// audience is whose end users' keys list it. An owner that is not a user is free text, and nobody's id.
func (a *Assistant) audience() string {
	switch {
	case a.Type == registry.OrgShared:
		return a.PlatformID
	case strings.HasPrefix(a.OwnerID, "usr_"):
		return a.OwnerID
	}
	return "nobody"
}

// indexAssistants fills assistantsFor in a store that was made without it.
func indexAssistants(t *tx) error {
	if done, err := built.getOrZero(t.view, string(assistantsFor.keyspace)); done || err != nil {
		return err
	}
	built.put(t, new(true), string(assistantsFor.keyspace))
	return assistants.each(t.view, assistants.under(), func(a *Assistant) error {
		assistantsFor.add(t, a.audience(), a.ID)
		return nil
	})
}

// CreateAssistant adds one.
func CreateAssistant(assistant *Assistant) Op {
	return func(tx *tx) error {
		if _, err := tx.platform(assistant.PlatformID); err != nil {
			return err
		}
		assistants.put(tx, assistant, assistant.ID)
		assistantsFor.add(tx, assistant.audience(), assistant.ID)
		return assistantsOf.add(tx, assistant.PlatformID, assistant.ID)
	}
}

// UpdateAssistant lets change edit the stored record, or refuse to.
func UpdateAssistant(id string, change func(*Assistant) error) Op {
	return func(tx *tx) error {
		assistant, err := tx.assistant(id)
		if err == nil {
			err = change(assistant)
			assistants.put(tx, assistant, id)
			tx.notify(Notice{Kind: AssistantChanged, ID: id})
		}
		return err
	}
}

// DeleteAssistant removes one. The keys that are bound to it can then use nothing.
func DeleteAssistant(id string) Op {
	return func(tx *tx) error {
		assistant, err := tx.assistant(id)
		if err != nil {
			return err
		}
		assistants.delete(tx, id)
		assistantsFor.remove(tx, assistant.audience(), id)
		tx.notify(Notice{Kind: AssistantChanged, ID: id})
		return assistantsOf.remove(tx, assistant.PlatformID, id)
	}
}

// Assistant returns the record, or NOT_FOUND.
func (s *Store) Assistant(id string) (*Assistant, error) {
	return read(s, func(v view) (*Assistant, error) { return v.assistant(id) })
}

// Assistants lists a platform's, oldest first.
func (s *Store) Assistants(platformID string, page Page) (Paged[Assistant], error) {
	return read(s, func(v view) (Paged[Assistant], error) { return pageOf(v, assistantsOf, platformID, page, assistants) })
}

// AssistantsFor lists those that the platform shares, and with them the one that a key is bound to or else its user's own.
func (s *Store) AssistantsFor(platformID, userID, boundID string, page Page) (Paged[Assistant], error) {
	return read(s, func(v view) (paged Paged[Assistant], err error) {
		var visible []string
		add := func(id string) error {
			visible = append(visible, id)
			return nil
		}
		if boundID == "" {
			err = assistantsFor.each(v, assistantsFor.under(userID), add)
		} else if exists, hasErr := v.has(assistants.key(boundID)); exists {
			visible = append(visible, boundID)
		} else {
			err = hasErr
		}
		err = cmp.Or(err, assistantsFor.each(v, assistantsFor.under(platformID), add))
		slices.Sort(visible)
		visible = slices.Compact(visible)
		for _, id := range PageOf(visible, page) {
			assistant, getErr := assistants.get(v, id)
			if err = cmp.Or(err, getErr); assistant != nil {
				paged.Records = append(paged.Records, *assistant)
			}
		}
		paged.Total = len(visible)
		return paged, err
	})
}

func (v view) assistant(id string) (*Assistant, error) {
	assistant, err := assistants.get(v, id)
	if assistant == nil && err == nil {
		return nil, NotFound("assistant", id)
	}
	return assistant, err
}

// AssistantContext is what a provider is told of the assistant that a request is for, if there is one.
type AssistantContext struct {
	ID     string        `json:"id"`
	Config rawjson.Value `json:"config"`
}
