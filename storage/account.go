package storage

import (
	"errors"
	"slices"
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

// Account reads all of it.
func (s *Store) Account(userID string) (Account, error) {
	return read(s, func(v view) (account Account, err error) {
		user, err := endUsers.get(v, userID)
		if user != nil {
			account.PlatformID = user.PlatformID
		}
		var installsErr, pollsErr, feedErr, actionsErr error
		account.FeedHead, feedErr = v.feedHead(userID)
		account.Installs, installsErr = installs.all(v, userID)
		account.Polls, pollsErr = polls.all(v, userID)
		account.OpenActions, actionsErr = v.openAmong(s.books.openIDs(userID, func(openState) bool { return true }))
		return account, errors.Join(err, installsErr, pollsErr, feedErr, actionsErr)
	})
}

// OwnersWithWork lists the users, capabilities and webhook endpoints that have polls or deliveries to make.
func (s *Store) OwnersWithWork() ([]string, error) {
	return read(s, func(v view) (owners []string, err error) {
		for _, work := range []keyspace{polls.keyspace, outbox.keyspace} {
			more, err := work.firstParts(v)
			if err != nil {
				return nil, err
			}
			owners = append(owners, more...)
		}
		slices.Sort(owners)
		return slices.Compact(owners), nil
	})
}
