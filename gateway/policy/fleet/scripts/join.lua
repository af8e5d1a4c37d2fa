-- KEYS: this gateway, its former self. ARGV: expiry in milliseconds, then pairs of a set of permits and a permit.

redis.call('DEL', KEYS[2])
redis.call('SET', KEYS[1], '1', 'PX', ARGV[1])
for i = 2, #ARGV, 2 do redis.call('SADD', ARGV[i], ARGV[i + 1]) end
return {'1'}
