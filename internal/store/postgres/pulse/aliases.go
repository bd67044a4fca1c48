package pulse

import "github.com/stokercache/stoker/internal/core/activity"

type Report = activity.Report
type Rates = activity.Rates
type Audit = activity.Audit
type Demand = activity.Demand
type Lags = activity.Lags
type Tier = activity.Tier

const Kafka = activity.Kafka
const Redis = activity.Redis
const L1 = activity.L1
const CDN = activity.CDN
