package storage

import (
	"cmp"

	"caprun/storage/kv"
)

// Account is what a user's actor starts from.
type Account struct {
	// PlatformID is empty if there is no such user.
	PlatformID  string
	Installs    []Install
	Polls       []Poll
	OpenActions []Execution
	FeedHead    uint64
}

// Account reads a user's installs, polls, open actions and feed position.
func (s *Store) Account(userID string) (Account, error) {
	return kv.Read(s.DB, func(v kv.View) (account Account, err error) {
		user, err := endUsers.Get(v, userID)
		if user != nil {
			account.PlatformID = user.PlatformID
		}
		var errs [4]error
		// Read before the feed, since another node may still end one, and tell the feed of it.
		open, openErr := s.openIDs(v, account.PlatformID, userID, func(openState) bool { return true })
		account.OpenActions, errs[0] = openAmong(v, open)
		account.FeedHead, errs[1] = feedHeads.GetOrZero(v, userID)
		account.Installs, errs[2] = installs.All(v, userID)
		account.Polls, errs[3] = polls.All(v, userID)
		return account, cmp.Or(err, openErr, cmp.Or(errs[:]...))
	})
}

// OwnersOfPolls lists the users and capabilities that have polls to make.
func (s *Store) OwnersOfPolls() ([]string, error) { return kv.Read(s.DB, polls.FirstParts) }

// EndpointsWithDeliveries lists those whose outbox is not empty.
func (s *Store) EndpointsWithDeliveries() ([]string, error) { return kv.Read(s.DB, outbox.FirstParts) }
