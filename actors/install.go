package actors

import (
	"cmp"
	"slices"
	"strings"

	"caprun/actors/fanout"
	"caprun/internal/fault"
	"caprun/internal/ids"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
	"caprun/storage"
)

// install is a stored install, and the state of its token.
type install struct {
	storage.Install
	// distrusted is an access token that the provider has called expired.
	distrusted string
	// refresh is the one under way, if any.
	refresh *refresh
	// outage is nil unless the last refresh met one.
	outage *tokenOutage
}

// InstallChange sets some of an install's fields, and makes the install if there is none. Nil leaves a field as it is.
type InstallChange struct {
	App              string
	Locale, Timezone *string
	Credentials      *storage.Credentials
}

type (
	uninstall    struct{ App string }
	listInstalls struct{}
)

// PutInstall applies the change.
func (r *Runtime) PutInstall(userID string, change InstallChange) (storage.Install, error) {
	return ask[storage.Install](r.directory, userID, change)
}

// DeleteInstall removes an install, with its credentials, snapshots, polls and streams.
func (r *Runtime) DeleteInstall(userID, app string) error {
	_, err := ask[done](r.directory, userID, uninstall{app})
	return err
}

// Installs lists a user's, by app.
func (r *Runtime) Installs(userID string) ([]storage.Install, error) {
	return ask[[]storage.Install](r.directory, userID, listInstalls{})
}

func (u *user) listInstalls() (records []storage.Install) {
	for i := range u.installs.Values() {
		records = append(records, i.Install)
	}
	slices.SortFunc(records, func(a, b storage.Install) int { return cmp.Compare(a.App, b.App) })
	return records
}

func (u *user) newInstall(app string) storage.Install {
	now := u.Clock.Now()
	return storage.Install{ID: ids.New("inst_", now), UserID: u.identity, App: app, CreatedAt: now}
}

func (u *user) installOnFirstUse(service *manifest.Service, then func(*install, *fault.Error)) {
	u.installTurns.when(service.ID, func() {
		switch known := u.installs.Get(service.ID); {
		case known != nil:
			then(known, nil)
		case service.OAuth != nil:
			then(nil, notInstalled(service))
		default:
			u.saveInstall(new(u.newInstall(service.ID)), false, func(failure *fault.Error) { then(u.installs.Get(service.ID), failure) })
		}
	})
}

func (u *user) putInstall(c *call, change InstallChange) {
	u.installTurns.when(change.App, func() {
		record := u.newInstall(change.App)
		if known := u.installs.Get(change.App); known != nil {
			record = known.Install
		}
		record.Locale, record.Timezone = *cmp.Or(change.Locale, &record.Locale), *cmp.Or(change.Timezone, &record.Timezone)
		if given := change.Credentials; given != nil {
			record.Credentials, record.RefusedUnder = *given, ""
			if given.RefreshAt.IsZero() && !given.ExpiresAt.IsZero() {
				record.Credentials.RefreshAt = given.ExpiresAt.Add(-refreshMargin)
			}
		}
		u.saveInstall(&record, change.Credentials != nil, func(failure *fault.Error) {
			if failure != nil {
				c.answer(failure)
				return
			}
			if change.Credentials != nil { // they may be another account's
				i := u.installs.Get(change.App)
				i.distrusted, i.outage = "", nil
				u.switchAccount(change.App)
			}
			c.answer(record)
		})
	})
}

func (u *user) saveInstall(record *storage.Install, withCredentials bool, then func(*fault.Error)) {
	u.storeInstall(u.news(), record, storage.SaveInstall(record, withCredentials), then)
}

// storeInstall makes the record current once it is durable. The caller has waited for the app's turn.
func (u *user) storeInstall(n *news, record *storage.Install, op storage.Op, then func(*fault.Error)) {
	if known := u.installs.Get(record.App); known == nil {
		u.announceInstall(n, installCreated, u.platformID, record)
	} else if record.RefusedUnder != "" && record.RefusedUnder != known.RefusedUnder {
		u.post(n, &storage.Event{Type: reauthRequired, App: record.App, Data: rawjson.MustMarshal(installNews{record.ID, record.UserID, record.App})})
	}
	u.installTurns.take(record.App)
	u.writeWith(n, func(err error) {
		defer u.installTurns.giveBack(record.App)
		if err != nil {
			then(u.explain(err))
			return
		}
		u.installs.Ensure(record.App).Install = *record
		then(nil)
	}, op)
}

func (u *user) uninstall(c *call, app string) {
	u.installTurns.when(app, func() {
		if u.installs.Get(app) == nil {
			c.answer(storage.NotFound("install of", app))
			return
		}
		n := u.news()
		u.announceInstall(n, installRemoved, u.platformID, &u.installs.Get(app).Install)
		u.installTurns.take(app)
		u.writeWith(n, func(err error) {
			defer u.installTurns.giveBack(app)
			if err != nil {
				c.answer(u.explain(err))
				return
			}
			u.installs.Delete(app)
			u.leaveApp(app, uninstalled)
			// The schedules' deletions are queued by now, so this empty write waits for them.
			u.write(func(error) { c.answer(done{}) })
		}, storage.DeleteInstall(u.identity, app))
	})
}

var uninstalled = fanout.Reason{Name: "uninstalled", Message: "the app was uninstalled"}

// leaveApp ends all that was fetched or opened with the user's credentials for it.
func (u *user) leaveApp(app string, reason fanout.Reason) {
	u.endSubscriptions(app, reason)
	u.eachOfApp(app, u.drop, func(p *upstream) { p.end(reason) })
}

// switchAccount fetches and opens it all anew, and keeps the subscribers.
func (u *user) switchAccount(app string) { u.eachOfApp(app, u.reset, (*upstream).restart) }

func (u *user) eachOfApp(app string, visitSnapshot func(*snapshot), visitUpstream func(*upstream)) {
	for _, s := range slices.Collect(u.snapshots.Values()) {
		if strings.HasPrefix(s.ref, app+"/") {
			visitSnapshot(s)
		}
	}
	for _, s := range u.streams {
		if s.upstream != nil && s.upstream.call.Target.Service.ID == app {
			visitUpstream(s.upstream)
		}
	}
}

// usable tells why the install cannot be used until its user acts, or gives nil.
func (i *install) usable(service *manifest.Service) *fault.Error {
	switch {
	case i == nil || service.OAuth != nil && i.Credentials.AccessToken == "":
		return notInstalled(service)
	case i.NeedsAuthorization(service):
		return fault.New(fault.ReauthRequired, "%s no longer accepts this user's authorization; renew it with POST /v1/installs/%[1]s/authorize", service.ID)
	}
	return nil
}

func notInstalled(service *manifest.Service) *fault.Error {
	if service.OAuth == nil {
		return fault.New(fault.NotFound, "%s is no longer installed for this user, or the user was deleted", service.ID)
	}
	return fault.New(fault.ReauthRequired,
		"this user has not authorized %s; use POST /v1/installs/%[1]s/authorize, or give credentials to PUT /v1/installs/%[1]s", service.ID)
}
