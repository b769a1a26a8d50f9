package actors

import (
	"cmp"
	"time"

	"caprun/actors/fanout"
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/storage"
)

const (
	// refreshMargin is how long before its expiry a token is replaced.
	refreshMargin = time.Minute
	// refreshPause spaces out early refreshes while the token server is down and the old token still works.
	refreshPause = 5 * time.Second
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

func (u *user) refresh(service *manifest.Service, i *install) {
	u.unfinished.Add(1) // a single-use refresh token is spent from here on
	finish := func(failure *fault.Error) {
		waiting := i.refreshing
		i.refreshing = nil
		for _, resume := range waiting {
			resume(failure)
		}
		u.unfinished.Add(-1)
	}
	old := i.Credentials
	var tokens Tokens
	u.async(func() (err error) {
		if old.RefreshToken == "" {
			return fault.New(fault.ReauthRequired, "there is no refresh token")
		}
		tokens, err = u.Providers.RefreshToken(service, old.RefreshToken)
		return err
	}, func(err error) {
		var failure *fault.Error
		if err != nil {
			failure = u.explain(err)
			u.Log.Warn("token refresh failed", "app", service.ID, "user", u.identity, "error", failure)
		}
		u.Metrics.TokenRefreshes.WithLabelValues(service.ID, outcomeLabel(failure)).Inc()
		u.installTurns.when(service.ID, func() {
			record := i.Install
			switch {
			case u.installs.Get(service.ID) != i || record.Credentials != old:
				finish(nil) // deleted or given new credentials meanwhile, and that stands
			case failure == nil:
				record.Credentials = tokens.credentials(u.Clock.Now())
				record.Credentials.RefreshToken = cmp.Or(tokens.RefreshToken, old.RefreshToken)
				u.saveInstall(record, func(failure *fault.Error) {
					if failure == nil {
						i.distrusted = "" // a server may hand out the same token again
					}
					finish(failure)
				})
			case failure.Code == fault.ReauthRequired:
				record.RefusedUnder = service.OAuthRevision
				u.saveInstall(record, func(err *fault.Error) {
					finish(err)
					u.leaveApp(service.ID, fanout.Failed(failure))
				})
			default:
				i.Credentials.RefreshAt = u.Clock.Now().Add(refreshPause)
				finish(failure)
			}
		})
	})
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
