package actors

import (
	"cmp"
	"errors"
	"time"

	"caprun/actors/fanout"
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/oauth"
	"caprun/storage"
)

const (
	// refreshPause spaces out early refreshes while the token server is down and the old token still works.
	refreshPause = 5 * time.Second
	// earlyRefreshPatience is how long a call whose token is still valid waits for the next one.
	earlyRefreshPatience = time.Second
	// longestRefresh is more than a token server is given to answer.
	longestRefresh = time.Minute
)

// refresh is one use of an install's refresh token, which all who need a new access token share.
type refresh struct {
	user    *user
	service *manifest.Service
	install *install
	old     storage.Credentials
	waiting []func(*fault.Error)
	// slow is set once patience has run out. Calls then go on with the old token while that is valid.
	slow     bool
	patience *timer
}

func (u *user) refresh(service *manifest.Service, i *install, then func(*fault.Error)) {
	u.unfinished.Add(1) // a single-use refresh token is spent from here on
	r := &refresh{user: u, service: service, install: i, old: i.Credentials, waiting: []func(*fault.Error){then}}
	i.refresh = r
	if !i.expired(u.Clock.Now()) {
		r.patience = u.after(min(earlyRefreshPatience, service.Limits.Timeout/4), r.stopWaiting)
	}
	if u.peers == nil {
		r.send()
	} else {
		r.claim()
	}
}

// stopWaiting keeps a token server that hangs from holding up calls that have a token that works.
func (r *refresh) stopWaiting() {
	r.slow = true
	if !r.install.expired(r.user.Clock.Now()) {
		r.release(nil)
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
	outcome := TokenOutcome{Verdict: oauth.GrantRefused, Failure: fault.New(fault.ReauthRequired, "there is no refresh token")}
	u.async(func() error {
		if r.old.RefreshToken != "" {
			outcome = u.Providers.RefreshToken(r.service, r.old.RefreshToken)
		}
		return nil
	}, func(err error) {
		if err != nil {
			outcome = TokenOutcome{Verdict: oauth.Failed, Failure: u.explain(err)}
		}
		if outcome.Verdict == oauth.GrantRefused {
			u.Log.Warn("a user must authorize again", "app", r.service.ID, "user", u.identity, "error", outcome.Failure)
		}
		u.reportOutage(r.service, u.identity, outcome)
		u.Metrics.TokenRefreshes.WithLabelValues(r.service.ID, outcomeLabel(outcome.Failure)).Inc()
		r.conclude(outcome, u.Clock.Now())
	})
}

func (r *refresh) conclude(outcome TokenOutcome, answered time.Time) {
	u := r.user
	u.installTurns.when(r.service.ID, func() {
		record, n := r.install.Install, u.news()
		switch {
		case r.superseded():
			r.finish(nil)
			return
		case outcome.Verdict == oauth.Granted:
			record.Credentials = credentialsOf(outcome.Tokens, answered)
		case outcome.Verdict == oauth.GrantRefused:
			record.RefusedUnder = r.service.OAuthRevision
		case outcome.RefreshToken == "": // an outage, with nothing to store
			if u.peers != nil {
				u.Store.Submit(storage.Author{}, u.continuation(u.logFailure), storage.ReleaseRefresh(record))
			}
			r.backOff(outcome.Failure)
			return
		}
		record.Credentials.RefreshToken = cmp.Or(outcome.RefreshToken, r.old.RefreshToken)
		n.isOutcome = true
		u.storeInstall(n, &record, storage.EndRefresh(record, r.old), func(refusal *fault.Error) {
			switch {
			case refusal != nil && refusal.Code == fault.Overloaded: // the new token is nowhere else
				u.after(rewritePause, func() { r.conclude(outcome, answered) })
			case outcome.Verdict == oauth.GrantRefused:
				r.finish(refusal)
				u.leaveApp(r.service.ID, fanout.Failed(outcome.Failure))
			case refusal != nil:
				r.finish(refusal)
			case outcome.Verdict == oauth.Granted:
				r.install.distrusted, r.install.outage = "", nil // a server may hand out the same token again
				r.finish(nil)
			default:
				r.backOff(outcome.Failure)
			}
		})
	})
}

// backOff ends a refresh that met an outage. The install stays as it is, and a later call tries again.
func (r *refresh) backOff(failure *fault.Error) {
	i, now := r.install, r.user.Clock.Now()
	i.outage = cmp.Or(i.outage, new(tokenOutage))
	pause := i.outage.extend(r.service, failure, now)
	i.Credentials.RefreshAt = now.Add(max(refreshPause, pause))
	r.finish(i.outage.pending(r.service, now))
}

func (r *refresh) finish(failure *fault.Error) {
	r.patience.stop()
	r.install.refresh = nil
	r.release(failure)
	r.user.unfinished.Add(-1)
}

func (r *refresh) release(failure *fault.Error) {
	waiting := r.waiting
	r.waiting = nil
	for _, resume := range waiting {
		resume(failure)
	}
}
