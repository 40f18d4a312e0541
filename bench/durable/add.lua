-- Adds to one of the given number of counters. With a second argument, each request has an idempotency key of its own.
local keys, run
local count = 0
local prepared = {}

function init(args)
  keys, run = tonumber(args[1]), args[2]
  for key = 1, keys do
    prepared[key] = wrk.format("POST", "/counters/" .. key, { ["content-length"] = "0" })
  end
end

function request()
  local key = math.random(keys)
  if not run then return prepared[key] end
  count = count + 1
  return wrk.format("POST", "/counters/" .. key, { ["content-length"] = "0", ["idempotency-key"] = run .. count })
end
