import mysql from 'mysql2';
import { onTestFinished } from 'vitest';

/**
 * Speaks MySQL's protocol on loopback for the length of this test, and accepts any login. It answers each query once
 * `onQuery` has settled. Gives the options of a client.
 */
export async function serveMysql(onQuery: (sql: string) => unknown) {
  const server = mysql.createServer((connection) => {
    connection.on('error', () => {});
    connection.on('query', async (sql) => {
      await onQuery(sql);
      connection.writeOk();
      connection.sequenceId = 0;
    });
    connection.serverHandshake({
      protocolVersion: 10,
      serverVersion: '8.0.0',
      connectionId: 1,
      statusFlags: 2,
      characterSet: 8,
      capabilityFlags: 0xf7ff & ~0x20,
      authCallback: (_, accept) => {
        accept(null);
        connection.sequenceId = 0;
      },
    });
    onTestFinished(() => void connection.stream.destroy());
  });
  onTestFinished(() => server.close());
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  return { host: '127.0.0.1', port: server._server.address().port, user: 'test' };
}
