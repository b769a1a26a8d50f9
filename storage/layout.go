package storage

import (
	"time"

	"caprun/internal/ledger"
	"caprun/internal/manifest"
	"caprun/internal/money"
)

// This is the whole key layout; each comment gives the parts of the key. These names, the JSON tags and packed.go are
// the stored format: add to them freely, but any other change needs a new Format and a migration.
//
// Sealed tables are those that may hold a secret, or what a user or a provider sent.
var (
	keyProof = table[bool]{keyspace: "key-proof", sealed: true}
	counts   = table[int]{keyspace: "count"}  // keyspace, owner
	built    = table[bool]{keyspace: "built"} // an index that was added after its table

	revision        = table[int]{keyspace: "manifest-revision"}
	tiers           = table[manifest.Tier]{keyspace: "tier"}              // name
	plans           = table[manifest.Plan]{keyspace: "plan"}              // name in lower case
	shelves         = table[manifest.Shelf]{keyspace: "shelf"}            // slug
	apps            = table[manifest.App]{keyspace: "app", sealed: true}  // id
	registryEntries = table[manifest.RegistryEntry]{keyspace: "registry"} // id

	platforms   = table[Platform]{keyspace: "platform"}  // id
	endUsers    = table[EndUser]{keyspace: "user"}       // id
	externalIDs = table[string]{keyspace: "external-id"} // platform, external id
	apiKeys     = table[APIKey]{keyspace: "key"}         // id
	keyHashes   = table[string]{keyspace: "key-hash"}    // hash

	assistants    = table[Assistant]{keyspace: "assistant", sealed: true} // id
	assistantsOf  = list{index{"assistants-of"}}                          // platform, assistant
	assistantsFor = index{"assistants-for"}                               // the user that it belongs to or the platform that shares it, assistant

	allPlatforms = list{index{"platforms"}} // everyone, platform
	usersOf      = list{index{"users-of"}}  // platform, user
	keysOf       = list{index{"keys-of"}}   // platform or user, key

	installs   = table[Install]{keyspace: "install", sealed: true} // user, app
	installsOf = index{"installs-of"}                              // app, user
	cursors    = table[Cursor]{keyspace: "cursor", sealed: true}   // user, app/capability, consumer
	polls      = table[Poll]{keyspace: "poll", sealed: true}       // user or app/capability, id

	// An execution is in one table or the other. Once it has ended it is indexed, unless it is a run: every row
	// counts on that path, and the ledger lists those already.
	openExecutions = table[openRecord]{keyspace: "open", sealed: true}     // id
	executions     = table[Execution]{keyspace: "execution", sealed: true} // id
	executionsOf   = index{"executions-of"}                                // platform or user, execution
	idempotency    = table[string]{keyspace: "idempotency"}                // user, hash of the key

	authorizations = table[Authorization]{keyspace: "authorization", sealed: true} // hash of the state

	events    = table[Event]{keyspace: "event", sealed: true} // user, number
	feedHeads = table[uint64]{keyspace: "feed-head"}          // user
	placed    = index{"placed"}                               // user, placement, number
	receipts  = table[Receipt]{keyspace: "receipt"}           // app, hash of the body

	endpoints  = table[Endpoint]{keyspace: "endpoint", sealed: true} // owner, id
	deliveries = table[Delivery]{keyspace: "delivery", sealed: true} // endpoint, id
	outbox     = index{"outbox"}                                     // endpoint, due time, delivery

	entries    = table[Entry]{keyspace: "ledger"}          // platform, id
	entriesOf  = index{"ledger-of"}                        // user, id
	unresolved = index{"unresolved"}                       // platform, id
	wallets    = table[ledger.Wallet]{keyspace: "wallet"}  // platform
	budgets    = table[storedBudget]{keyspace: "budget"}   // user
	earnings   = table[money.Micros]{keyspace: "earnings"} // app
	topUps     = table[topUpReceipt]{keyspace: "top-up"}   // platform, user or none, hash of the key
	prices     = table[ObservedPrices]{keyspace: "prices"} // app/capability

	aging = table[keyList]{keyspace: "aging"} // class, time, id

	// A shared store has these too, in place of what one process would keep in memory or in files.
	openStates = table[openState]{keyspace: "open-of"}     // platform, user, execution
	held       = table[money.Micros]{keyspace: "held"}     // platform or user
	tenures    = table[int]{keyspace: "tenure"}            // shard
	refreshes  = table[Refresh]{keyspace: "refresh"}       // user, app
	pulses     = table[time.Time]{keyspace: "pulse"}       // node
	notices    = table[[]loggedNotice]{keyspace: "notice"} // number
	noticeHead = table[uint64]{keyspace: "notice-head"}
	secrets    = table[string]{keyspace: "secret", sealed: true} // name
)

// everyone is the owner of what belongs to no tenant.
const everyone = ""
