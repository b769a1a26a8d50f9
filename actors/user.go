package actors

import (
	"cmp"
	"fmt"
	"time"

	"caprun/actors/fanout"
	"caprun/internal/fault"
	"caprun/internal/limit"
	"caprun/internal/manifest"
	"caprun/internal/smallmap"
)

const (
	maxSnapshotsPerUser = 256
	defaultLocale       = "en-US"
	defaultTimezone     = "UTC"
)

// user is the actor of one end user.
type user struct {
	owner
	platformID string
	windows    smallmap.Map[limit.Window] // by app/capability

	installs     smallmap.Map[install] // by app
	installTurns turns                 // by app

	// slots holds the subscribers, by app/capability or feedKey.
	slots       map[string]map[*fanout.Subscriber]struct{}
	feedHead    uint64
	sharedReads smallmap.Map[sharedRead] // by snapshot key

	actions      map[string]*action // the open ones, by execution id
	actionsByKey map[string]*action
	actionBytes  int
	keyTurns     turns // by hash of the idempotency key
}

func newUser() *user {
	u := new(user)
	u.behavior, u.user, u.maxSnapshots = u, u, maxSnapshotsPerUser
	return u
}

func (u *user) load() (func(), error) {
	account, err := u.Store.Account(u.identity)
	return func() {
		u.platformID, u.feedHead = account.PlatformID, account.FeedHead
		for _, record := range account.Installs {
			u.installs.Set(record.App, &install{Install: record})
		}
		u.resumePolls(account.Polls)
		for _, record := range account.OpenActions {
			a := u.newAction(&record)
			a.open()
			a.resume()
		}
	}, err
}

func (u *user) handle(c *call) {
	switch request := c.request.(type) {
	case *flight:
		request.call = c
		u.execute(request)
	case InstallChange:
		u.putInstall(c, request)
	case uninstall:
		u.uninstall(c, request.App)
	case listInstalls:
		c.answer(u.listInstalls())
	case beginAuthorization:
		u.beginAuthorization(c, request)
	case forget:
		for _, i := range u.listInstalls() {
			u.installs.Delete(i.App)
			u.leaveApp(i.App, uninstalled)
		}
	case followFeed:
		u.followFeed(c, request.Subscription)
	case surfaceRequest:
		c.answer(u.surface(request.Placement))
	case manifestChanged:
		u.installs.Delete(request.deletedApp)
		u.followManifest()
	case drain:
		u.drain()
		u.drainActions()
	case resign:
		u.resign()
	default:
		panic(fmt.Sprintf("a user's actor cannot handle %T", request))
	}
}

func (u *user) execute(f *flight) {
	switch {
	case f.deciding != "":
		u.decide(f)
	case f.Push != nil:
		u.acceptPush(f)
	case f.Refusal != nil:
		u.refuse(f, f.Refusal)
	case f.Subscription != nil:
		u.subscribe(f)
	case f.Target.Mode == manifest.Action || f.Target.Mode == manifest.Call:
		u.requestAction(f)
	case f.resumesCursor():
		u.resumeCursor(f)
	case u.admit(f):
		u.resolve(f, (*user).read)
	}
}

func (u *user) read(f *flight, failure *fault.Error) {
	switch {
	case failure != nil:
		u.fail(f, failure)
	case f.Target.Mode == manifest.History:
		u.readHistory(f)
	case f.Target.Shared:
		u.noteSharedRead(f)
		f.handedOn = true
		f.reply()
	default:
		u.serve(f)
	}
}

// refuse turns a request away without counting it.
func (u *user) refuse(f *flight, failure *fault.Error) {
	u.peek(f)
	u.fail(f, failure)
}

func (u *user) peek(f *flight) {
	if most := f.Target.Service.Limits.RealtimeConnections; f.Target.Mode == manifest.Realtime {
		f.Usage = limit.Usage{Limit: most, Remaining: max(0, most-len(u.slots[f.Target.Ref])), Reset: u.Clock.Now()}
		return
	}
	f.Usage = u.windows.Ensure(f.Target.Ref).Peek(u.Clock.Now(), f.Target.PerMinute)
}

// admit counts the request, or answers it with 429.
func (u *user) admit(f *flight) (admitted bool) {
	now := u.Clock.Now()
	if f.Usage, admitted = u.windows.Ensure(f.Target.Ref).Take(now, f.Target.PerMinute); admitted {
		f.admitted = now
		return true
	}
	u.fail(f, fault.New(fault.RateLimited, "%s allows each user %d requests a minute", f.Target.Ref, f.Target.PerMinute).
		WithRetryAfter(f.Usage.Reset.Sub(now)))
	return false
}

// resolve finds or makes the install, and fills in the context from it.
func (u *user) resolve(f *flight, then func(*user, *flight, *fault.Error)) {
	service := f.Target.Service
	if known := u.installs.Get(service.ID); known != nil && !u.installTurns.taken(service.ID) {
		then(u, f, f.resolveWith(known, f.admitted))
		return
	}
	u.installOnFirstUse(service, func(made *install, failure *fault.Error) {
		if failure == nil {
			failure = f.resolveWith(made, u.Clock.Now())
		}
		then(u, f, failure)
	})
}

func (f *flight) resolveWith(i *install, now time.Time) *fault.Error {
	if failure := i.usable(f.Target.Service); failure != nil {
		return failure
	}
	f.Locale = cmp.Or(f.Locale, i.Locale, defaultLocale)
	f.Timezone = cmp.Or(f.Timezone, i.Timezone, defaultTimezone)
	f.resolved = now
	return nil
}
