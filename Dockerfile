FROM python:3.13-slim
COPY . /source
RUN pip install --no-cache-dir -c /source/pins.txt /source \
 && useradd --system --create-home --uid 10001 renewals
USER 10001
WORKDIR /home/renewals
ENTRYPOINT ["renewals"]
CMD ["worker"]
