// Package tenant holds the platforms and their assistants, and decides what a key of theirs may use.
package tenant

import (
	"caprun/actors/host"
	"caprun/actors/manifests"
	"caprun/actors/outbox"
	"caprun/actors/webhook"
	"caprun/storage"
)

// Config is what Tenants is made from.
type Config struct {
	Store     *outbox.Store
	Directory *host.Directory
	Manifests *manifests.Current
	Webhooks  *webhook.Registry
}

// Tenants is all the platforms. It is safe for any goroutine.
type Tenants struct {
	config     Config
	platforms  cache[Platform]
	assistants cache[storage.Assistant]
}

// New makes one that loads each record when it is first needed.
func New(config Config) *Tenants { return &Tenants{config: config} }

// ForgetPlatform follows a change in the store.
func (t *Tenants) ForgetPlatform(id string) { t.platforms.forget(id) }

// ForgetAssistant follows a change in the store.
func (t *Tenants) ForgetAssistant(id string) { t.assistants.forget(id) }

// ForgetAll is for when changes may have been missed.
func (t *Tenants) ForgetAll() {
	t.platforms.forgetAll()
	t.assistants.forgetAll()
}
