#pragma once

// The path and the names under which release 1.1.0 gave filters their counts. Such filters must still compile.

#include "gateway/policy/quota/charges.h"
#include "gateway/policy/quota/quota_store.h"

namespace eppgate::policy {

using Ledger = QuotaStore;
using Book = QuotaTable;
using Account = Quota;
using Bill = Charges;

}  // namespace eppgate::policy
