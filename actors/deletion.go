package actors

import (
	"caprun/internal/fault"
	"caprun/storage"
)

// forget tells a user's actor that the user was deleted.
type forget struct{}

// DeleteEndUser removes a user and all that is theirs.
func (r *Runtime) DeleteEndUser(platformID, userID string) error {
	return r.deleteEndUsers(platformID, []storage.EndUser{{ID: userID}})
}

func (r *Runtime) deleteEndUsers(platformID string, users []storage.EndUser) error {
	var deletions []storage.Op
	n := &news{at: r.Clock.Now()}
	for _, user := range users {
		account, err := r.Store.Account(user.ID)
		if err != nil {
			return err
		}
		for i := range account.Installs {
			r.announceInstall(n, installRemoved, platformID, &account.Installs[i])
		}
		deletions = append(deletions, storage.DeleteEndUser(platformID, user.ID))
	}
	return r.commitWith(n, deletions...)
}

// DeletePlatform removes a platform, a page of its users at a time.
func (r *Runtime) DeletePlatform(id string) error {
	if err := r.DeleteWebhooks(r.Webhooks(id)...); err != nil {
		return err
	}
	for {
		users, err := r.Store.EndUsers(id, storage.Page{Number: 1, Limit: 100})
		if err != nil {
			return err
		}
		if len(users.Records) == 0 {
			return r.Store.Commit(storage.DeletePlatform(id))
		}
		// If somebody else deleted one of them first, the page is read again.
		if err := r.deleteEndUsers(id, users.Records); err != nil && !fault.Is(err, fault.NotFound) {
			return err
		}
	}
}
