package storage

import (
	"errors"
	"time"

	"caprun/internal/rawjson"
)

// EndUser is one person of a platform.
type EndUser struct {
	ID          string        `json:"id"`
	PlatformID  string        `json:"platform_id"`
	ExternalID  string        `json:"external_id"`
	DisplayName string        `json:"display_name,omitzero"`
	Metadata    rawjson.Value `json:"metadata,omitzero"`
	CreatedAt   time.Time     `json:"created_at"`
}

// EnrolEndUser adds the user and gives them the key. If the platform already has a user with that external id,
// that user gets the key instead and is copied into user.
func EnrolEndUser(user *EndUser, key *APIKey) Op {
	return func(tx *tx) error {
		knownID, err := externalIDs.get(tx.view, user.PlatformID, user.ExternalID)
		switch {
		case err != nil:
		case knownID == nil:
			endUsers.put(tx, user, user.ID)
			externalIDs.put(tx, &user.ID, user.PlatformID, user.ExternalID)
			err = usersOf.add(tx, user.PlatformID, user.ID)
		default:
			var known *EndUser
			if known, err = tx.endUser(user.PlatformID, *knownID); err == nil {
				*user = *known
			}
		}
		if err != nil {
			return err
		}
		key.UserID = user.ID
		return CreateKey(key)(tx)
	}
}

// DeleteEndUser removes a user with their keys, installs, cursors, polls and feed. Their executions stay until retention ends.
func DeleteEndUser(platformID, id string) Op {
	return func(tx *tx) error {
		user, err := tx.endUser(platformID, id)
		if err != nil {
			return err
		}
		endUsers.delete(tx, id)
		tx.notify(Notice{Kind: UserDeleted, ID: id})
		externalIDs.delete(tx, platformID, user.ExternalID)
		return errors.Join(
			usersOf.remove(tx, platformID, id),
			tx.deleteKeysOf(id),
			tx.deleteFeed(id),
			installsOf.each(tx.view, installs.under(id), func(app string) error {
				tx.deleteInstall(id, app)
				return nil
			}),
			tx.deleteAll(cursors.under(id)),
			tx.deleteAll(polls.under(id)),
		)
	}
}

// EndUser returns the platform's user, or NOT_FOUND.
func (s *Store) EndUser(platformID, id string) (*EndUser, error) {
	return read(s, func(v view) (*EndUser, error) { return v.endUser(platformID, id) })
}

// EndUsers lists a platform's users, oldest first.
func (s *Store) EndUsers(platformID string, page Page) (Paged[EndUser], error) {
	return read(s, func(v view) (Paged[EndUser], error) { return pageOf(v, usersOf, platformID, page, endUsers) })
}

func (v view) endUser(platformID, id string) (*EndUser, error) {
	user, err := endUsers.get(v, id)
	if err == nil && (user == nil || user.PlatformID != platformID) {
		return nil, NotFound("end user", id)
	}
	return user, err
}

// requireUser keeps a write that was under way when its user was deleted from bringing their data back.
func (v view) requireUser(id string) error {
	exists, err := v.has(endUsers.key(id))
	if err == nil && !exists {
		return NotFound("end user", id)
	}
	return err
}
