package actors

import (
	"time"

	"caprun/internal/fault"
	"caprun/storage"
)

const (
	// refreshMargin is how long before its expiry a token is replaced.
	refreshMargin = time.Minute
)

// useFreshToken signs the call, if that needs no waiting.
func (u *user) useFreshToken(call *ProviderCall) bool {
	service := call.Target.Service
	i := u.installs.Get(service.ID)
	if i.usable(service) != nil || service.OAuth != nil && i.needsRefresh(u.Clock.Now()) {
		return false
	}
	i.sign(call)
	return true
}

func (i *install) sign(call *ProviderCall) {
	call.UserID, call.InstallID, call.AccessToken = i.UserID, i.ID, i.Credentials.AccessToken
}

func (i *install) needsRefresh(now time.Time) bool {
	return i.expired(now) || i.Credentials.RefreshToken != "" && reached(i.Credentials.RefreshAt, now)
}

func (i *install) expired(now time.Time) bool {
	return i.distrusted == i.Credentials.AccessToken || reached(i.Credentials.ExpiresAt, now)
}

// reached reports whether a time that is set has come.
func reached(deadline, now time.Time) bool { return !deadline.IsZero() && !now.Before(deadline) }

// distrustToken notes that the provider refused the call's token. If that was replaced meanwhile, nothing
// changes, which is why many refusals of one token make one refresh.
func (u *user) distrustToken(call *ProviderCall) {
	if i := u.installs.Get(call.Target.Service.ID); i != nil && i.Credentials.AccessToken == call.AccessToken {
		i.distrusted = call.AccessToken
	}
}

// obtainToken signs a call that useFreshToken could not, after a refresh that all who need it share.
func (u *user) obtainToken(call *ProviderCall, then func(*fault.Error)) {
	service := call.Target.Service
	i := u.installs.Get(service.ID)
	if failure := i.usable(service); failure != nil {
		then(failure)
		return
	}
	i.refreshing = append(i.refreshing, func(failure *fault.Error) {
		current := u.installs.Get(service.ID)
		if unusable := current.usable(service); unusable != nil {
			then(unusable)
		} else if failure != nil && current.expired(u.Clock.Now()) {
			then(failure)
		} else {
			current.sign(call)
			then(nil)
		}
	})
	if len(i.refreshing) == 1 {
		u.refresh(service, i)
	}
}

func (t Tokens) credentials(now time.Time) storage.Credentials {
	credentials := storage.Credentials{AccessToken: t.AccessToken, RefreshToken: t.RefreshToken}
	if t.Lifetime > 0 {
		credentials.ExpiresAt = now.Add(t.Lifetime)
		// With the full margin, a short-lived token would be refreshed for every call.
		credentials.RefreshAt = credentials.ExpiresAt.Add(-min(refreshMargin, t.Lifetime/2))
	}
	return credentials
}
