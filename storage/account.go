package storage

import "cmp"

// Account is what a user's actor starts from.
type Account struct {
	// PlatformID is empty if there is no such user.
	PlatformID  string
	Installs    []Install
	Polls       []Poll
	OpenActions []Execution
	FeedHead    uint64
}

// Account reads all of it.
func (s *Store) Account(userID string) (Account, error) {
	return read(s, func(v view) (account Account, err error) {
		user, err := endUsers.get(v, userID)
		if user != nil {
			account.PlatformID = user.PlatformID
		}
		var errs [4]error
		// Read before the feed, since another node may still end one, and tell the feed of it.
		open, openErr := s.openIDs(v, account.PlatformID, userID, func(openState) bool { return true })
		account.OpenActions, errs[0] = v.openAmong(open)
		account.FeedHead, errs[1] = feedHeads.getOrZero(v, userID)
		account.Installs, errs[2] = installs.all(v, userID)
		account.Polls, errs[3] = polls.all(v, userID)
		return account, cmp.Or(err, openErr, cmp.Or(errs[:]...))
	})
}

// OwnersOfPolls lists the users and capabilities that have polls to make.
func (s *Store) OwnersOfPolls() ([]string, error) { return read(s, polls.firstParts) }

// EndpointsWithDeliveries lists those whose outbox is not empty.
func (s *Store) EndpointsWithDeliveries() ([]string, error) { return read(s, outbox.firstParts) }
