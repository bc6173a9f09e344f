export { startSearchProxy, type Interceptor, type Reply, type SearchProxy } from './search-proxy.js';
export { startTcpProxy, type TcpProxy } from './tcp-proxy.js';
