package actors

import (
	"cmp"
	"errors"
	"time"

	"caprun/actors/fanout"
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/storage"
)

const (
	// refreshPause spaces out early refreshes while the token server is down and the old token still works.
	refreshPause = 5 * time.Second
	// longestRefresh is more than a token server is given to answer.
	longestRefresh = time.Minute
)

// refresh is one use of an install's refresh token, which all who need a new access token share.
type refresh struct {
	user    *user
	service *manifest.Service
	install *install
	old     storage.Credentials
}

func (u *user) refresh(service *manifest.Service, i *install) {
	u.unfinished.Add(1) // a single-use refresh token is spent from here on
	if r := (&refresh{u, service, i, i.Credentials}); u.peers == nil {
		r.send()
	} else {
		r.claim()
	}
}

// superseded reports whether the install was deleted or given new credentials meanwhile, which then stands.
func (r *refresh) superseded() bool {
	return r.user.installs.Get(r.service.ID) != r.install || !r.install.Credentials.SameTokens(&r.old)
}

// claim keeps two copies of the actor from both sending the token. A server that sees it twice may revoke the grant.
func (r *refresh) claim() {
	u, stored, now := r.user, r.install.Install, r.user.Clock.Now()
	claim := storage.Refresh{Node: u.node, Tenure: u.tenure.Tenure, Until: now.Add(longestRefresh)}
	u.write(func(err error) {
		switch {
		case r.superseded():
			r.finish(nil)
		case err == nil:
			r.send()
		case errors.Is(err, storage.ErrOutdated):
			r.install.Credentials, r.install.RefusedUnder = stored.Credentials, stored.RefusedUnder
			r.finish(nil)
		case errors.Is(err, storage.ErrRefreshing):
			u.after(lookAgain, r.claim)
		default: // a copy, since errMoved itself would say that nothing of the request was done
			r.finish(u.explain(err).WithRetryAfter(time.Second))
		}
	}, storage.ClaimRefresh(&stored, claim, now, u.peers.mayStillWrite))
}

func (r *refresh) send() {
	u := r.user
	var tokens Tokens
	u.async(func() (err error) {
		if r.old.RefreshToken == "" {
			return fault.New(fault.ReauthRequired, "there is no refresh token")
		}
		tokens, err = u.Providers.RefreshToken(r.service, r.old.RefreshToken)
		return err
	}, func(err error) {
		var failure *fault.Error
		if err != nil {
			failure = u.explain(err)
			u.Log.Warn("token refresh failed", "app", r.service.ID, "user", u.identity, "error", failure)
		}
		u.Metrics.TokenRefreshes.WithLabelValues(r.service.ID, outcomeLabel(failure)).Inc()
		r.conclude(tokens.credentials(u.Clock.Now()), failure)
	})
}

func (r *refresh) conclude(granted storage.Credentials, failure *fault.Error) {
	u := r.user
	u.installTurns.when(r.service.ID, func() {
		record, n := r.install.Install, u.news()
		switch {
		case r.superseded():
			r.finish(nil)
			return
		case failure == nil:
			record.Credentials = granted
			record.Credentials.RefreshToken = cmp.Or(granted.RefreshToken, r.old.RefreshToken)
		case failure.Code == fault.ReauthRequired:
			record.RefusedUnder = r.service.OAuthRevision
		default:
			if r.install.Credentials.RefreshAt = n.at.Add(refreshPause); u.peers != nil {
				u.Store.Submit(storage.Author{}, u.continuation(u.logFailure), storage.ReleaseRefresh(record))
			}
			r.finish(failure)
			return
		}
		n.isOutcome = true
		u.storeInstall(n, &record, storage.EndRefresh(record, r.old), func(refusal *fault.Error) {
			switch {
			case refusal != nil && refusal.Code == fault.Overloaded: // the new token is nowhere else
				u.after(rewritePause, func() { r.conclude(granted, failure) })
			case failure != nil:
				r.finish(refusal)
				u.leaveApp(r.service.ID, fanout.Failed(failure))
			default:
				if refusal == nil {
					r.install.distrusted = "" // a server may hand out the same token again
				}
				r.finish(refusal)
			}
		})
	})
}

func (r *refresh) finish(failure *fault.Error) {
	waiting := r.install.refreshing
	r.install.refreshing = nil
	for _, resume := range waiting {
		resume(failure)
	}
	r.user.unfinished.Add(-1)
}
