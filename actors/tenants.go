package actors

import (
	"caprun/internal/fault"
	"caprun/storage"
)

// forget tells a user's actor that the user was deleted.
type forget struct{}

// DeleteEndUser removes a user and all that is theirs, and ends their polls.
func (r *Runtime) DeleteEndUser(platformID, userID string) error {
	if err := r.Store.Commit(storage.DeleteEndUser(platformID, userID)); err != nil {
		return err
	}
	r.directory.tell(userID, forget{})
	return nil
}

// DeletePlatform removes a platform, a page of its users at a time.
func (r *Runtime) DeletePlatform(id string) error {
	for {
		users, err := r.Store.EndUsers(id, storage.Page{Number: 1, Limit: 100})
		if err != nil {
			return err
		}
		if len(users.Records) == 0 {
			return r.Store.Commit(storage.DeletePlatform(id))
		}
		deletions := make([]storage.Op, len(users.Records))
		for i, user := range users.Records {
			deletions[i] = storage.DeleteEndUser(id, user.ID)
		}
		switch err := r.Store.Commit(deletions...); {
		case fault.Is(err, fault.NotFound): // somebody else deleted one of them first
			continue
		case err != nil:
			return err
		}
		for _, user := range users.Records {
			r.directory.tell(user.ID, forget{})
		}
	}
}
