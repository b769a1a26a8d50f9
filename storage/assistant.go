package storage

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"caprun/internal/rawjson"
	"caprun/internal/registry"
	"caprun/storage/kv"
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

// audience is the platform or the user whose keys may list the assistant. Any other owner is free text, not an id.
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
func indexAssistants(tx *kv.Tx) error {
	if done, err := built.GetOrZero(tx.View, string(assistantsFor.Keyspace)); done || err != nil {
		return err
	}
	built.Put(tx, new(true), string(assistantsFor.Keyspace))
	return assistants.Each(tx.View, assistants.Under(), func(a *Assistant) error {
		assistantsFor.Add(tx, a.audience(), a.ID)
		return nil
	})
}

// CreateAssistant adds an assistant to its platform.
func CreateAssistant(assistant *Assistant) Op {
	return func(tx *kv.Tx) error {
		if _, err := getPlatform(tx.View, assistant.PlatformID); err != nil {
			return err
		}
		assistants.Put(tx, assistant, assistant.ID)
		assistantsFor.Add(tx, assistant.audience(), assistant.ID)
		return assistantsOf.Add(tx, assistant.PlatformID, assistant.ID)
	}
}

// UpdateAssistant lets change edit the stored record, or refuse to.
func UpdateAssistant(id string, change func(*Assistant) error) Op {
	return func(tx *kv.Tx) error {
		assistant, err := getAssistant(tx.View, id)
		if err == nil {
			err = change(assistant)
			assistants.Put(tx, assistant, id)
			tx.Invalidate(AssistantChanged, id)
		}
		return err
	}
}

// DeleteAssistant removes one. The keys that are bound to it can then use nothing.
func DeleteAssistant(id string) Op {
	return func(tx *kv.Tx) error {
		assistant, err := getAssistant(tx.View, id)
		if err != nil {
			return err
		}
		assistants.Delete(tx, id)
		assistantsFor.Remove(tx, assistant.audience(), id)
		tx.Invalidate(AssistantChanged, id)
		return assistantsOf.Remove(tx, assistant.PlatformID, id)
	}
}

// Assistant returns the record, or NOT_FOUND.
func (s *Store) Assistant(id string) (*Assistant, error) {
	return kv.Read(s.DB, func(v kv.View) (*Assistant, error) { return getAssistant(v, id) })
}

// Assistants lists a platform's, oldest first.
func (s *Store) Assistants(platformID string, page Page) (Paged[Assistant], error) {
	return kv.Read(s.DB, func(v kv.View) (Paged[Assistant], error) {
		return pageOf(v, assistantsOf, platformID, page, assistants)
	})
}

// AssistantsFor lists those that the platform shares, and with them the one that a key is bound to or else its user's own.
func (s *Store) AssistantsFor(platformID, userID, boundID string, page Page) (Paged[Assistant], error) {
	return kv.Read(s.DB, func(v kv.View) (paged Paged[Assistant], err error) {
		var visible []string
		add := func(id string) error {
			visible = append(visible, id)
			return nil
		}
		if boundID == "" {
			err = assistantsFor.Each(v, assistantsFor.Under(userID), add)
		} else if exists, hasErr := v.Has(assistants.Key(boundID)); exists {
			visible = append(visible, boundID)
		} else {
			err = hasErr
		}
		err = cmp.Or(err, assistantsFor.Each(v, assistantsFor.Under(platformID), add))
		slices.Sort(visible)
		visible = slices.Compact(visible)
		for _, id := range PageOf(visible, page) {
			assistant, getErr := assistants.Get(v, id)
			err = cmp.Or(err, getErr)
			if assistant != nil {
				paged.Records = append(paged.Records, *assistant)
			}
		}
		paged.Total = len(visible)
		return paged, err
	})
}

func getAssistant(v kv.View, id string) (*Assistant, error) {
	assistant, err := assistants.Get(v, id)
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
