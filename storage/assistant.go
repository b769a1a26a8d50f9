package storage

import (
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

// CreateAssistant adds one.
func CreateAssistant(assistant *Assistant) Op {
	return func(tx *tx) error {
		if _, err := tx.platform(assistant.PlatformID); err != nil {
			return err
		}
		assistants.put(tx, assistant, assistant.ID)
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
		return assistantsOf.remove(tx, assistant.PlatformID, id)
	}
}

// Assistant returns the record, or NOT_FOUND.
func (s *Store) Assistant(id string) (*Assistant, error) {
	return read(s, func(v view) (*Assistant, error) { return v.assistant(id) })
}

// Assistants lists a platform's, oldest first. With a filter it has to read them all.
func (s *Store) Assistants(platformID string, page Page, filter func(*Assistant) bool) (Paged[Assistant], error) {
	return read(s, func(v view) (Paged[Assistant], error) {
		if filter == nil {
			return pageOf(v, assistantsOf, platformID, page, assistants)
		}
		var matching []Assistant
		err := assistantsOf.each(v, assistantsOf.under(platformID), func(id string) error {
			assistant, err := assistants.get(v, id)
			if assistant != nil && filter(assistant) {
				matching = append(matching, *assistant)
			}
			return err
		})
		return Paged[Assistant]{PageOf(matching, page), len(matching)}, err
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
